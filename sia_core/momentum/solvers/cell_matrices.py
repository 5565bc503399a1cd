"""The matrix of each cell of a sheet, for a bilinear form.

DOLFINx's own assembler adds these straight into one matrix. A sheet needs them on the way, to
impose its sliding bed and to share them out among several matrices.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import basix
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_pre_traversal

from ...errors import InputError
from ...support import Floats
from ..backend import compile_expression, compile_form, dolfinx, entities_of
from ..mesh import QUADRATURE_DEGREE, Mesh

_AT_ONCE = 8  # cells, whose matrices then stay in the processor's cache


class CellMatrices:
    """Holds a compiled bilinear form in two parts, and the numbers that it last read."""

    def __init__(self, form: ufl.Form, mesh: Mesh) -> None:
        self._form, self._mesh = form, mesh
        self.forget()
        self._dofs = form.arguments()[0].ufl_function_space().dofmap.list
        usual: list[ufl.Integral] = []
        others: list[ufl.Integral] = []
        for integral in expand_derivatives(form).integrals():
            (usual if _is_usual(integral, mesh) else others).append(integral)
        self._products = _MatrixProducts(ufl.Form(usual), mesh)
        self._kernels = _Kernels(ufl.Form(others), mesh) if others else None

    def forget(self) -> None:
        self._inputs = [np.empty(0)]

    def have_changed(self) -> bool:
        """Whether the mesh, a coefficient or a constant has changed since the last call."""
        inputs = [self._mesh.domain.geometry.x, *(one.value for one in self._form.constants())]
        inputs += [one.x.array for one in self._form.coefficients()]
        same = all(map(np.array_equal, self._inputs, inputs))
        self._inputs = list(map(np.array, inputs))
        return not all(self._mesh.ranks.gathered(same))

    def __iter__(self) -> Iterator[tuple[Any, Floats]]:
        """The degrees of freedom of a few cells at a time, and their matrices."""
        order, size = self._mesh.cells_by_column(), self._dofs.shape[1]
        if self._kernels:
            self._kernels.read_numbers()
        for first in range(0, order.size, _AT_ONCE):
            cells = order[first : first + _AT_ONCE]
            matrices = np.zeros((cells.size, size, size))
            self._products.add(cells, matrices)
            if self._kernels:
                self._kernels.add(cells, matrices)
            yield self._dofs[cells], matrices


def _is_usual(integral: ufl.Integral, mesh: Mesh) -> bool:
    """Whether it is over the ice with our own quadrature, and has no second derivative."""
    gradients = [
        e for e in unique_pre_traversal(integral.integrand()) if type(e) is ufl.classes.Grad
    ]
    return (
        (integral.integral_type(), integral.subdomain_id()) == ("cell", "everywhere")
        and integral.metadata() == mesh.dx.metadata()
        and not any(gradient.ufl_operands[0] in gradients for gradient in gradients)
    )


class _Piece(NamedTuple):
    """The velocity, the pressure, or the derivatives of one of them on the reference cell."""

    symbol: Any  # a UFL variable, by [component, derivative]
    dofs: slice
    table: Floats  # of the basis functions, by [quadrature point, derivative, node]


class _MatrixProducts:
    """The integrals over the ice as products of dense matrices, which BLAS takes fast.

    At a quadrature point the integrand is a sum of terms V^T D U, where V is a piece of the test
    function and U one of the trial function. DOLFINx evaluates D, which holds all the physics.
    The tables of V and U are the same in every cell.
    """

    def __init__(self, form: ufl.Form, mesh: Mesh) -> None:
        self._domain = mesh.domain
        points, self._weights = basix.make_quadrature(basix.CellType.hexahedron, QUADRATURE_DEGREE)
        (tests, by_test), (trials, by_trial) = (_pieces(one, points) for one in form.arguments())
        integrand = sum(integral.integrand() for integral in form.integrals())
        integrand = ufl.replace(integrand, by_test | by_trial)
        integrand *= abs(ufl.JacobianDeterminant(mesh.domain))

        self._terms = []
        entries: list[Any] = []
        for V, U in product(tests, trials):
            D = expand_derivatives(ufl.diff(ufl.diff(integrand, V.symbol), U.symbol))
            if not isinstance(D, ufl.classes.Zero):
                first = len(entries)
                a, m, b, n = map(range, D.ufl_shape)
                entries += [D[i, j, k, h] for j, i, k, h in product(m, a, b, n)]
                self._terms.append((V, slice(first, len(entries)), U))
        self._D = compile_expression(ufl.as_vector(entries), points, mesh.ranks)

    def add(self, cells: Any, matrices: Floats) -> None:
        values = self._D.eval(self._domain, cells)
        for V, entries, U in self._terms:
            (a, m), (b, n), points = V.symbol.ufl_shape, U.symbol.ufl_shape, len(self._weights)
            D = values[..., entries].reshape(len(cells), points, m, -1).transpose(1, 2, 0, 3)
            DU = D.reshape(points, -1, n) @ (self._weights[:, None, None] * U.table)
            VDU = V.table.reshape(points * m, -1).T @ DU.reshape(points * m, -1)
            # The degrees of freedom go node by node, with the components of each node in turn.
            by_node = VDU.reshape(len(VDU), len(cells), a, b, -1).transpose(1, 0, 2, 4, 3)
            matrices[:, V.dofs, U.dofs] += by_node.reshape(len(cells), len(VDU) * a, -1)


def _pieces(argument: ufl.Argument, points: Floats) -> tuple[list[_Piece], dict[Any, Any]]:
    """The pieces of a test or trial function, and that function and its gradient made of them."""
    domain, pieces, first = argument.ufl_function_space().ufl_domain(), [], 0
    for element in argument.ufl_element().sub_elements:
        table = element.basix_element.tabulate(1, points)[..., 0].swapaxes(0, 1)
        for part in (table[:, :1], table[:, 1:]):
            symbol = ufl.variable(ufl.Constant(domain, (element.block_size, part.shape[1])))
            pieces.append(_Piece(symbol, slice(first, first + element.dim), part))
        first += element.dim
    u, du, p, dp = (piece.symbol for piece in pieces)
    du, dp = (one * ufl.JacobianInverse(domain) for one in (du, dp))
    return pieces, {
        argument: ufl.as_vector([u[0, 0], u[1, 0], u[2, 0], p[0, 0]]),
        ufl.grad(argument): ufl.as_tensor([du[0, :], du[1, :], du[2, :], dp[0, :]]),
    }


class _Kernels:
    """All other integrals, such as those on the surface, from the kernels that DOLFINx compiles."""

    def __init__(self, form: ufl.Form, mesh: Mesh) -> None:
        if {one.integral_type() for one in form.integrals()} - {"cell", "exterior_facet"}:
            raise InputError(
                "On a sheet, a law must integrate over ice.dx, ds_surface, ds_bed or ds_ends."
            )
        self._form, self._geometry = compile_form(form, mesh.ranks), mesh.domain.geometry
        self.read_numbers()
        compiled = self._form.ufcx_form
        self._calls: dict[int, list[Any]] = {}  # by cell
        for kind, index in self._coefficients:
            integral = compiled.form_integrals[compiled.form_integral_offsets[kind.value] + index]
            # An entity is a cell, or a cell and the number of one of its facets.
            entities = np.column_stack([entities_of(self._form, kind, index)]).tolist()
            for row, (cell, *facet) in enumerate(entities):
                call = integral.tabulate_tensor_float64, (kind, index), row, facet
                self._calls.setdefault(cell, []).append(call)

    def read_numbers(self) -> None:
        self._coefficients = dolfinx.fem.pack_coefficients(self._form)
        self._constants = dolfinx.fem.pack_constants(self._form)

    def add(self, cells: Any, matrices: Floats) -> None:
        ffi, all_corners = self._form.module.ffi, self._geometry.x[self._geometry.dofmaps[0][cells]]
        for cell, matrix, corners in zip(cells, matrices, all_corners, strict=True):
            for kernel, integral, row, facet in self._calls.get(cell, ()):
                arrays = matrix, self._coefficients[integral][row:], self._constants, corners
                kernel(*(ffi.from_buffer("double[]", one) for one in arrays), facet, [0], ffi.NULL)
