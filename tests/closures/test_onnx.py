"""Networks in ONNX files, against the same network written with NumPy."""

import numpy as np
import onnx
import pytest
from flows import assert_close, diagnose, eddies_on_faces, make_flow, one
from onnx import TensorProto, helper, numpy_helper
from windows import islands

import coarsegrain
from coarsegrain.closures import onnx as reader
from coarsegrain.closures.loading import find_closures
from coarsegrain.engine import plan
from coarsegrain.errors import InputError

MAP = ["batch", 1, "y", "x"]
INPUTS, OUTPUTS = ("zeta", "shear", "stretch"), ("T_xx", "T_xy", "T_yy")
RANDOM = np.random.default_rng(0)
# Five layers of 5 × 5 reach ten cells.
KERNELS = [RANDOM.standard_normal((3, 3, 5, 5)) * size for size in (1e4, 0.2, 0.2, 0.2, 1e-3)]


def written(path, nodes, weights=(), inputs=INPUTS, outputs=OUTPUTS, shape=MAP, double=False, **metadata):
    dtype, kind = (np.float64, TensorProto.DOUBLE) if double else (np.float32, TensorProto.FLOAT)
    graph = helper.make_graph(
        nodes,
        "closure",
        [helper.make_tensor_value_info(name, kind, shape) for name in inputs],
        [helper.make_tensor_value_info(name, kind, None) for name in outputs],
        [numpy_helper.from_array(np.asarray(a, dtype), f"w{at}") for at, a in enumerate(weights)],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    helper.set_model_props(model, metadata)
    onnx.save(model, path)
    return str(path)


def convolutional(path, padding=2, **metadata):
    nodes = [helper.make_node("Concat", INPUTS, ["in0"], axis=1)]
    for at in range(len(KERNELS)):
        nodes.append(helper.make_node("Conv", [f"in{at}", f"w{at}"], [f"out{at}"], pads=[padding] * 4))
        nodes.append(helper.make_node("Relu", [f"out{at}"], [f"in{at + 1}"]))
    return written(
        path, [*nodes[:-1], helper.make_node("Split", ["out4"], OUTPUTS, axis=1)], KERNELS, **metadata
    )


def product(path, inputs=("vorticity", "shear"), outputs=("F_u", "F_v"), **settings):
    nodes = [helper.make_node("Mul", inputs, [name]) for name in outputs]
    return written(path, nodes, inputs=inputs, outputs=outputs, **settings)


@coarsegrain.declare_closure(reach=10, output="si")
def function(g):
    planes = np.array([g.zeta, g.shear, g.stretch])
    for at, kernel in enumerate(KERNELS):
        padded = np.pad(np.maximum(planes, 0) if at else planes, ((0,), (2,), (2,)))
        windows = np.lib.stride_tricks.sliding_window_view(padded, (5, 5), axis=(1, 2))
        planes = np.tensordot(kernel, windows, axes=([1, 2, 3], [0, 3, 4]))
    return dict(zip(OUTPUTS, planes, strict=True))


@pytest.mark.parametrize("scheme", ["centered", "filtered"])
def test_a_network_that_reaches_ten_cells_scores_as_its_function_does_tiled_or_not(
    tmp_path, monkeypatch, scheme
):
    wet = np.ones((144, 132), bool)
    wet[:24, :26] = islands((24, 26))
    flow = make_flow(*eddies_on_faces(wet.shape, 3), stagger="C", wet=wet, periodic=(False, True))
    files = [convolutional(tmp_path / "net.onnx", output="si"), convolutional(tmp_path / "cut.onnx", 0)]
    settings = {"closure": [function, files[0]], "scheme": scheme, "factors": 2, "margin": 0, "fields": True}
    assert [closure.reach for closure in find_closures(files)] == [10, 10]
    whole = diagnose(flow, **settings)
    monkeypatch.setattr(plan, "TILE_CELLS", 125**2)
    tiled = diagnose(flow, **settings)
    assert (
        tiled.fields[f"{scheme}/n2"].u.encoding["chunks"] != whole.fields[f"{scheme}/n2"].u.encoding["chunks"]
    )
    for run, name in ((whole, "net"), (tiled, "net"), (tiled, "function")):
        assert_close(
            run.fields[f"{scheme}/n2"][f"F_u_{name}"], whole.fields[f"{scheme}/n2"].F_u_function, 1e-5
        )
        for score in ("momentum_r2_published", "momentum_best_per_area", "momentum_cells"):
            expected = whole.scaling[f"{scheme}/function"][score]
            assert_close(run.scaling[f"{scheme}/{name}"][score], expected, 1e-3)


@pytest.mark.parametrize(
    "shape", [["y", "x"], ["cells"], ["cells", 1], ["batch", "y", "x", 1], [1, 1, "y", "x"]]
)
def test_each_usual_layout_of_an_input_is_read(tmp_path, shape):
    flow = make_flow(*eddies_on_faces((24, 30), 1), stagger="C", periodic=(True, True))
    found = coarsegrain.forcing(flow, 2, closure=product(tmp_path / "net.onnx", shape=shape, double=True))
    expected = coarsegrain.forcing(flow, 2, closure=lambda g: {"F_u": g.zeta * g.shear, "F_v": 0})
    assert_close(one(found).F_u, one(expected).F_u)


def test_options_after_the_path_take_precedence_over_the_metadata(tmp_path):
    path = product(tmp_path / "net.onnx", reach="3", output="per_area", published="0.5", author="anyone")
    (plain,), (changed,) = find_closures([path]), find_closures([f"{path}+published=2+reach=1"])
    assert (plain.reach, plain.published, changed.reach, changed.published) == (3, 0.5, 1, 2)
    assert plain.identity != changed.identity


def pooling(path):
    nodes = [
        helper.make_node("AveragePool", ["zeta"], ["few"], kernel_shape=[2, 2], strides=[2, 2], ceil_mode=1),
        helper.make_node("Shape", ["zeta"], ["size"]),
        *(helper.make_node("Resize", ["few", "", "", "size"], [name]) for name in OUTPUTS),
    ]
    return written(path, nodes, inputs=["zeta"])


def with_external_weights(path):
    model = onnx.load(convolutional(path))
    onnx.save(model, path, save_as_external_data=True, location="weights.bin", size_threshold=0)


def truncated(path):
    convolutional(path)
    path.write_bytes(path.read_bytes()[:-200])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: None, "no ONNX file"),
        (lambda path: path.write_text("not a network"), "not a valid ONNX file"),
        (lambda path: path.write_bytes(b""), "not a valid ONNX file"),
        (truncated, "not a valid ONNX file"),
        (with_external_weights, "refers to other files"),
        (pooling, "depends on where a cell lies"),
        (lambda path: product(path, inputs=("zeta", "sheer")), "Did you mean 'shear'"),
        (lambda path: product(path, outputs=("F_u", "Fv")), "'Fv', which is not a known output"),
        (lambda path: product(path, shape=[1, 1, 64, 64]), "dynamic y and x"),
        (lambda path: product(path, output="cgs"), "'si' or 'per_area'"),
        (lambda path: convolutional(path, reach="4"), r"net.onnx\+reach=10"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused(tmp_path, make, message):
    make(tmp_path / "net.onnx")
    with pytest.raises(InputError, match=message):
        find_closures([tmp_path / "net.onnx"])


def test_an_oversized_file_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="right file"):
        find_closures([product(tmp_path / "net.onnx")])
