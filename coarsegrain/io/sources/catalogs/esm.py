"""intake-esm searches, and we read the files that it finds. Its own merge would interleave the points of u and v."""

import json
import re
from typing import Any

from coarsegrain.errors import InputError, nearest
from coarsegrain.io.location import Location, required
from coarsegrain.io.sources.stores.selection import Selection
from coarsegrain.settings.source import SourceSettings

MAX_FILES = 100_000
_ENGINES = {"reference": "references", "opendap": "opendap"}
_ALWAYS_APART = ("source_id", "experiment_id", "member_id", "variant_label", "dcpp_init_year", "version")
# In these, one variable of a run may differ from another: the grid is kept in a table of its own.
_MAY_DIFFER = re.compile(r"table|freq|realm|stream|component|file_id|grid|version")
_KEYS = re.compile(rb'"(esmcat_version|aggregation_control|catalog_file|catalog_dict)"\s*:')
_SHOWN = 12


def is_esm(location: Location) -> bool:
    """Tell an intake-esm catalog from kerchunk's references, which are JSON too."""
    is_json = location.name.lower().endswith(".json") and "*" not in location.name
    return is_json and _KEYS.search(location.head(10**5)) is not None


def open_esm(location: Location, iterables: list[str] | None = None) -> Any:
    from coarsegrain.io.retries import retried

    intake_esm = required("intake_esm", "'coarsegrain[esm]'", f"the intake-esm catalog {location}")
    with location.reading():
        table = json.loads(location.read() or b"{}").get("catalog_file")
        if table and not Location.of_input(table).exists() and not (location.parent / table).exists():
            raise InputError(
                f"{location} keeps its table in {Location.of(table).name}, which is not there. Restore it."
            )
        options = dict(location.storage_options)
        return retried(intake_esm.esm_datastore, location.url)(
            location.url, storage_options=options, columns_with_iterables=iterables
        )


def search(catalog: Any, settings: SourceSettings, folder: Location | None) -> list[Selection]:
    """The files of the one data set that a catalog holds once the query is applied."""
    for column, values in (settings.query or {}).items():
        table = catalog.df
        if column not in table.columns:
            raise InputError(f"query: the catalog has no column '{column}'. {nearest(column, table.columns)}")
        spelled = {str(value): value for value in table[column].explode().dropna().unique().tolist()}
        for value in values:
            if not len(catalog.search(**{column: spelled.get(str(value), str(value))}).df):
                remedy = nearest(str(value), sorted(spelled))
                raise InputError(f"query: no matching data set has {column}={value}. {remedy[:300]}")
        catalog = catalog.search(**{column: [spelled.get(str(value), str(value)) for value in values]})
    table, description = catalog.df, catalog.esmcat
    _check_one_data_set(table, description.aggregation_control)
    assets = description.assets
    by_file = assets.format_column_name
    formats = table[by_file] if by_file else [assets.format.value] * len(table)
    options = settings.storage_options or catalog.storage_options
    return selections(dict(zip(table[assets.column_name], formats, strict=True)), options, folder)


def selections(formats: dict[str, Any], options: Any, folder: Location | None) -> list[Selection]:
    if not 0 < len(formats) <= MAX_FILES:
        raise InputError(
            f"The intake-esm search finds {len(formats)} files, but needs 1 to {MAX_FILES}. Change the query."
        )
    return [
        Selection.from_url(
            str(path), options, engine=_ENGINES.get(getattr(kind, "value", kind)), folder=folder
        )
        for path, kind in formats.items()
    ]


def _check_one_data_set(table: Any, control: Any) -> None:
    """u of one member with v of another would give plausible numbers."""
    columns, variable = list(_ALWAYS_APART), None
    if control is not None:
        joined = [one.attribute_name for one in control.aggregations if one.type.value == "join_new"]
        columns, variable = [*control.groupby_attrs, *joined, *columns], control.variable_column_name
    for column in columns:
        if column not in table.columns or column == variable:
            continue
        values = table[column].astype(str).fillna("")
        counts = [values.nunique()]
        if variable in table.columns and _MAY_DIFFER.search(column):
            counts = values.groupby(table[variable].astype(str)).nunique().tolist()
        if max(counts, default=0) > 1:
            names = sorted(values.unique())
            listed = ", ".join(names[:_SHOWN]) + ", …" * (len(names) > _SHOWN)
            raise InputError(
                f"The intake-esm catalog holds several data sets, which differ in {column}: {listed}. "
                f"Choose one, as in --query {column}={names[0]}."
            )
