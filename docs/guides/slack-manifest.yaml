# Paste this into Slack under "Create an app", "From a manifest". First put in your stack's address.
display_information:
  name: Flowhold
  description: Asks you to approve, and takes your answer.
features:
  app_home:
    messages_tab_enabled: true
    messages_tab_read_only_enabled: true
  bot_user:
    display_name: Flowhold
oauth_config:
  scopes:
    bot:
      - chat:write # post a task, and rewrite it when it closes
      - users:read # learn who clicked
      - users:read.email # match members and actors by e-mail address
      - usergroups:read # learn who may answer for a group
settings:
  interactivity:
    is_enabled: true
    request_url: https://YOUR-STACK.example.com/api/slack
  org_deploy_enabled: false
  socket_mode_enabled: false
  token_rotation_enabled: false
