"""How a table is put together from the cells that a template gives."""

from coarsegrain.report.common.page import Table


def test_a_column_that_only_a_later_row_has_keeps_its_place():
    table = Table()
    for headings in (("coefficient", "usable"), ("coefficient", "at the coast", "usable")):
        table.row("scheme", "any")
        for heading in headings:
            table.cell(heading, heading.upper())
    headings, rows = table.without_gaps()
    assert headings == ["scheme", "coefficient", "at the coast", "usable"]
    assert [value for value, _ in rows[0]] == ["any", "COEFFICIENT", "", "USABLE"]
