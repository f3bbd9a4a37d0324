"""The scenario's fields in groups, for the API page."""

from ris_lib.scenario import FIELDS

from ..figures.display import table


def field_groups() -> dict[str, list[str]]:
    """Return each group's title and the names of its fields."""
    groups: dict[str, list[str]] = {}
    title = ""
    for name, field in FIELDS.items():
        title = field.metadata["heading"] or title
        groups.setdefault(title, []).append(name)
    return groups


def show_fields() -> None:
    """Display a table of each group's fields."""
    for title, names in field_groups().items():
        fields = (FIELDS[name] for name in names)
        rows = [
            (
                f.name,
                format(f.default, "g" * isinstance(f.default, float)),
                f.metadata["meaning"],
            )
            for f in fields
        ]
        table(["Field", "Default", "Meaning"], rows, title, prose=True)
