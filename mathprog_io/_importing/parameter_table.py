"""Reads a parameter from its table, which is long or a grid."""

from mathprog_core.data.given import GivenParameter
from mathprog_core.errors import TableError
from mathprog_core.syntax.statements import Parameter
from mathprog_core.tables.stray_rows import names_a_total
from mathprog_core.tables.text_keys import heading_symbol
from mathprog_core.tables.wide import Wide
from mathprog_io._importing.defaults import only_default
from mathprog_io._importing.objects import ObjectTable
from mathprog_io._shapes.tables import (
    VALUE,
    Shape,
    is_numeral,
)
from mathprog_io._storage.target import folded


class ParameterTable(ObjectTable):
    """A parameter's own table."""

    def parameter(self) -> GivenParameter:
        parameter, headings = self._declaration, self.headings
        assert isinstance(parameter, Parameter)
        if headings is None or (shape := self._shape(headings)) is None:
            return only_default(parameter, self.place)
        if shape.across is not None:
            return self._grid(parameter, headings, shape)
        *self.keys, field = (headings[k] for _, k in sorted(shape.columns.items()))
        given = self.column(parameter, field)
        others = [column for column in headings if column != field]
        is_beside = others and (folded(field) != VALUE or is_numeral(others[0]))
        if not self.keys and is_beside and not self._sample(field):
            raise TableError(
                f"{self.place} has a header and no value",
                parameter.span,
                f"If {others[0]} is the value, put it below {field}, and not beside it.",
            )
        return given

    def _grid(self, parameter: Parameter, headings: list[str], shape: Shape) -> GivenParameter:
        assert shape.across is not None
        labels, wanted = [headings[k] for k in shape.grid], self._wanted
        if wanted.is_known(shape.across):
            labels = self._without_totals(labels)
        found = wanted.members_among(shape.across, labels)
        members = {
            label: heading_symbol(label) if member is None else member
            for label, member in zip(labels, found, strict=True)
        }
        # The fields that no column has need names that no column has.
        across, field = (
            name + "_" * (folded(name) in map(folded, headings))
            for name in (wanted.titles[shape.across], VALUE)
        )
        keys = [
            headings[shape.columns[k]] if k != shape.across else across
            for k in range(len(wanted.keys))
        ]
        pairs = zip(labels, found, strict=True)
        doubtful = [
            label for label, member in pairs if member is None and wanted.is_stranger(label)
        ]
        is_symbolic = parameter.kind == "symbolic"
        wide = Wide(across, members, doubtful)
        records = self._records(parameter, keys, [field], [] if is_symbolic else [field], wide)
        return records.given_parameter(field, symbolic=is_symbolic)

    def _without_totals(self, labels: list[str]) -> list[str]:
        totals = [h for h in labels if names_a_total(h) and self._wanted.is_stranger(h)]
        if len(totals) == len(labels):
            return labels
        for heading in totals:
            self.table.tables.unit.warn(
                f"{self.place}: column {heading} looks like a total, and is left out."
            )
        return [label for label in labels if label not in totals]
