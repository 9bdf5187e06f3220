"""A value for every field, different from field to field, so that a swap or a shift shows."""

from sepp_protocol.fields import Type


def example_value(field, position):
    if field.is_number:
        low, high = max(field.limits[0], -1e6), min(field.limits[1], 1e10)
        value = low + (high - low) * (position + 3) / 23
        return value if field.type is Type.F64 else int(value)
    return {
        Type.CHOICE: field.choices[-1] if field.choices else "",
        Type.TIME: 1_757_676_996_250_000 + position * 1_000_000,
        Type.TEXT: str(position) * field.length if field.length else "5° too far, <b>&",
        Type.BYTES: bytes(range(position, 40)),
        Type.NUMBERS: (3, 70_000),
    }[field.type]


def example_values(layout):
    return {name: example_value(f, n) for n, (name, f) in enumerate(layout.fields.items())}
