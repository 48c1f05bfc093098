"""What boto3 returns besides plain data, Decimals, sets and datetimes."""

from flowhold.codec.conversions import Classes, Conversion

CLASSES: Classes = {
    "Binary": (
        "boto3.dynamodb.types",
        Conversion(lambda binary: (binary.value, {}), lambda cls, data, details: cls(data)),
    )
}
