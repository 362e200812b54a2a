"""The notebooks run in a real kernel and an empty folder, show their figures, and get the right numbers."""

import base64
import json
import math

import numpy as np
import pytest

from tests.support.checks import EXAMPLES, ROOT

NOTEBOOKS = EXAMPLES / "notebooks"
NAMES = ["chamber", "soot", "studies"]
PNG_SIGNATURE = b"\x89PNG"


@pytest.mark.parametrize("name", NAMES)
def test_a_notebook_has_no_outputs_and_the_tutorial_names_it(name):
    cells = json.loads((NOTEBOOKS / f"{name}.ipynb").read_text(encoding="utf-8"))["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
    assert f"{name}.ipynb" in (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


def test_every_notebook_is_tested():
    assert sorted(path.stem for path in NOTEBOOKS.glob("*.ipynb")) == NAMES


@pytest.fixture
def execute(tmp_path, monkeypatch):
    """Return a function that runs a notebook, and then evaluates expressions in its kernel, as arrays."""
    nbclient = pytest.importorskip("nbclient")
    nbformat = pytest.importorskip("nbformat")
    for variable in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):  # a user's own set-up must not count
        monkeypatch.setenv(variable, str(tmp_path / variable))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    folder = tmp_path / "work"
    folder.mkdir()

    def values_after(name, *expressions):
        notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
        nbformat.validate(notebook)
        cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
        values = ", ".join(f"numpy.asarray({expression}).tolist()" for expression in expressions)
        probe = f"import json, numpy; print(json.dumps([{values}]))"
        notebook.cells.append(nbformat.v4.new_code_cell(probe))
        nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": str(folder)}}).execute()
        for cell in cells:
            check_outputs(cell)
        return [np.array(value) for value in json.loads("".join(output.text for output in notebook.cells[-1].outputs))]

    return values_after


def check_outputs(cell):
    """Nothing warns, and a cell that draws shows exactly one figure."""
    assert [output.text for output in cell.outputs if output.get("name") == "stderr"] == []
    images = [output.data["image/png"] for output in cell.outputs if "image/png" in output.get("data", {})]
    draws = any(call in cell.source for call in (".plot(", "plt.show()", "Image("))
    assert len(images) == int(draws), cell.source
    assert all(base64.b64decode(image).startswith(PNG_SIGNATURE) for image in images)


@pytest.mark.slow
def test_the_chamber_fit_finds_the_loss_that_made_its_data(execute):
    nodes, low, high, is_informed, misfit, predicted, error, true_number = execute(
        "chamber",
        "wall.nodes",
        "wall.low",
        "wall.high",
        "wall.is_informed",
        "fit.misfit",
        "prediction.observables['moment0']",
        "prediction.from_params['moment0'].standard_deviation",
        "gpucoag.solve(chamber.replace(initial='lognormal:median=90nm,gsd=1.8,number=1e4/cm^3', times=cleaner.times))"
        ".observables['moment0']",
    )
    true_loss = (0.4 * 100e-9 / nodes + 0.03 * (nodes / 100e-9) ** 2) / 3600
    log_standard_errors = np.log(high / low) / (2 * 1.96)
    scores = np.log(np.sqrt(high * low) / true_loss) / log_standard_errors
    assert is_informed.sum() >= 10
    assert np.abs(scores[is_informed]).max() < 4
    assert misfit == pytest.approx(0.03, rel=0.25)  # the noise; about 150 values count, so this is 4 standard errors
    assert np.all(np.abs(predicted - true_number) < 4 * error)


@pytest.mark.slow
def test_the_ageing_soot_keeps_its_mass_and_does_what_the_text_says(execute):
    times, added, soot, soot_error, aged, aged_by_merging, relative = execute(
        "soot",
        "result.times",
        "added",
        "result.observables['soot'].mean",
        "result.observables['soot'].standard_error",
        "result.observables['aged_share'].mean",
        "without_acid.observables['aged_share'].mean",
        "table['value']",
    )
    assert added == pytest.approx(0.4e-9 * times / 3600, rel=1e-6)
    mass_of_the_lognormal = 5e9 * 1800 * math.pi / 6 * 60e-9**3 * math.exp(4.5 * math.log(1.6) ** 2)
    assert np.all(np.abs(soot - mass_of_the_lognormal) < 4 * soot_error)

    # These are the text's statements, at 1, 2, 4, 6, 9 and 12 hours.
    assert aged_by_merging[0] > 0.7 * aged[0]
    assert aged_by_merging[-1] < 0.25 * aged[-1]
    assert 6 * 3600 < np.interp(0.5, aged, times) < 7 * 3600
    assert relative[-1] < 1 < relative[2]


@pytest.mark.slow
def test_the_studies_find_the_exact_derivative_and_coupling_lowers_its_noise(execute):
    derivatives, errors, correlation = execute(
        "studies", "by_method['derivative']", "by_method['standard error']", "correlation"
    )
    assert np.all(np.abs(derivatives + math.exp(-1)) < 4 * errors)
    assert errors[0] > 2 * errors[1:].max()
    assert -1 < correlation.item() < -3 / math.sqrt(400)  # negative, by three standard errors
