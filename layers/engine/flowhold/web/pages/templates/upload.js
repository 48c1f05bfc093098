// Sends each chosen file straight to the bucket, and puts the File that stands for it in the form.
"use strict";

class Refusal extends Error {}

function sizeInWords(size) {
  if (size < 1024) return size === 1 ? "1 byte" : `${size} bytes`;
  const [unit, name] = size < 2 ** 20 ? [1024, "KB"] : [2 ** 20, "MB"];
  return `${Number((size / unit).toFixed(1))} ${name}`;
}

async function beginUpload(form, file, signal) {
  if (!crypto.subtle) throw new Refusal("A browser uploads only from a page that has HTTPS.");
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", await file.arrayBuffer()));
  const body = new URLSearchParams({
    name: file.name,
    contentType: file.type,
    size: file.size,
    sha256: Array.from(digest, byte => byte.toString(16).padStart(2, "0")).join(""),
  });
  const csrf = form.querySelector("[name='flowhold:csrf']");
  if (csrf) body.set(csrf.name, csrf.value);
  const url = new URL(form.getAttribute("action"), location);
  url.searchParams.set("upload", "1");
  const reply = await fetch(url, {method: "POST", body, signal});
  if (!reply.headers.get("content-type")?.includes("json")) {
    throw new Refusal("This page is out of date, or you were signed out. Send the form to go on.");
  }
  const content = await reply.json();
  if (!reply.ok) throw new Refusal(content.detail ?? "Choose it again in a moment.");
  return content;
}

// fetch cannot report the progress of an upload.
function put(upload, file, bar, signal) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("PUT", upload.url);
    for (const header of Object.entries(upload.headers)) request.setRequestHeader(...header);
    request.upload.onprogress = event => { bar.value = event.loaded / (event.total || 1); };
    request.onloadend = () => (request.status === 200 ? resolve : reject)();
    signal.onabort = () => request.abort();
    request.send(file);
  });
}

function setUp(box) {
  const form = box.closest("form");
  const list = box.querySelector("ul");
  const status = box.querySelector("[role=status]");
  const alert = box.querySelector("[role=alert]");
  const maxFiles = Number(box.dataset.maxFiles);
  const maxBytes = Number(box.dataset.maxBytes);
  const accept = box.dataset.accept.split(",").filter(Boolean);
  const uploads = new Map();

  function remove(row) {
    uploads.get(row)?.abort();
    row.remove();
  }

  function addRow(file) {
    const row = box.querySelector("template").content.firstElementChild.cloneNode(true);
    row.querySelector("bdi").textContent = file.name;
    row.querySelector(".soft").textContent = sizeInWords(file.size);
    row.querySelector(".unseen").textContent = ` ${file.name}`;
    const bar = document.createElement("progress");
    bar.setAttribute("aria-label", `Upload of ${file.name}`);
    row.append(bar);
    list.append(row);
    return row;
  }

  function preview(row, file) {
    const image = Object.assign(new Image(), {className: "preview", alt: `Preview of ${file.name}`});
    image.onload = () => row.append(image);
    image.src = URL.createObjectURL(file);
  }

  async function attach(file) {
    const earlier = [...list.children];
    const row = addRow(file);
    const stop = new AbortController();
    uploads.set(row, stop);
    status.textContent = `Uploading ${file.name}.`;
    try {
      if (file.size > maxBytes) throw new Refusal(`The most is ${sizeInWords(maxBytes)}.`);
      if (maxFiles > 1 && earlier.length >= maxFiles) {
        throw new Refusal(`The most is ${maxFiles} files. Remove one first.`);
      }
      const upload = await beginUpload(form, file, stop.signal);
      const type = upload.file.content_type;
      if (accept.length && !accept.some(each => [type, type.replace(/\/.*/, "/*")].includes(each))) {
        throw new Refusal("It is not of a type that is taken here.");
      }
      await put(upload, file, row.querySelector("progress"), stop.signal);
      if (maxFiles === 1) earlier.forEach(remove);
      row.querySelector("input").value = JSON.stringify(upload.file);
      row.querySelector("progress").remove();
      if (/^image\/(avif|gif|jpeg|png|webp)$/.test(type)) preview(row, file);
      status.textContent = `${file.name} is attached.`;
    } catch (error) {
      row.remove();
      if (stop.signal.aborted) return;
      const why = error instanceof Refusal ? error.message : "The upload failed. Choose it again.";
      status.textContent = "";
      alert.append(`${file.name} was not attached. ${why} `);
    } finally {
      uploads.delete(row);
    }
  }

  box.addEventListener("change", event => {
    const files = [...event.target.files];
    event.target.value = "";
    alert.textContent = "";
    files.forEach(attach);
  });
  list.addEventListener("click", event => {
    const row = event.target.closest("button")?.closest("li");
    if (!row) return;
    remove(row);
    status.textContent = `${row.querySelector("bdi").textContent} was removed.`;
    box.querySelector("[type=file]").focus();
  });
  form.addEventListener("submit", event => {
    if (!uploads.size) return;
    event.preventDefault();
    status.textContent = "Nothing was sent yet. Wait until the upload has finished, and send again.";
    box.scrollIntoView({block: "center"});
  });
}

document.querySelectorAll(".upload").forEach(setUp);
