"""Figures, read back through their axes."""

import dataclasses

import numpy as np
import pytest
from matplotlib.path import Path

import petscbte as bte
from petscbte.results.plots import figures, legends
from petscbte.results.plots.style import Label, scale_of_condition


def panel(figure, words):
    (axes,) = [axes for axes in figure.axes if words in axes.get_ylabel()]
    return axes


def legend(holder):
    found = holder.legends[0] if hasattr(holder, "legends") else holder.get_legend()
    return [text.get_text() for text in found.get_texts()]


def changed(result, **values):
    return bte.Result(dataclasses.replace(result._record, values=result._record.values | values))


def test_every_result_has_full_and_labelled_panels(any_result, tmp_path, monkeypatch):
    if not any_result._record.cases:
        with pytest.raises(bte.InputError, match="no case"):
            any_result.plot()
        return
    figure = any_result.plot()
    figure.set_layout_engine("none")
    monkeypatch.setattr(figures, "DPI", 30)
    figures.save(figure, tmp_path / "run.png")
    if not np.any(any_result.converged):
        assert "not converged" in figure.get_suptitle()
        return
    for axes in (axes for axes in figure.axes if axes.get_label() != "<colorbar>"):
        assert axes.has_data() and axes.get_xlabel().endswith((")", "fraction"))


def test_sweep(example):
    result = example("steady")
    figure = result.plot()
    energy = panel(figure, "Mean energy (eV)")
    assert energy.get_xscale() == "log" and energy.get_xlabel() == "Reduced field $E/N$ (Td)"
    assert np.array_equal(energy.lines[0].get_data(), [result.field, result.mean_energy])
    assert panel(figure, "Ionization").get_ylim()[0] == 1e-22
    distribution = panel(figure, "$F_0$")
    energies, values = distribution.lines[1].get_data()
    np.testing.assert_allclose(values, result.distribution(energies)[1])
    assert values.min() > 0 and distribution.child_axes[0].get_ylabel() == "$E/N$ (Td)"


def test_automatic_terms_stand_at_the_number_that_they_took(argon):
    result = bte.steady(argon, field=300, terms=np.array([2, "auto"], dtype=object), tolerance=1e-2)
    energy = panel(result.plot(), "Mean energy")
    assert energy.get_xlabel() == "terms" and result.terms[1] > 2
    assert np.array_equal(energy.lines[0].get_data(), [result.terms, result.mean_energy])


def test_power_of_ten_moves_from_the_ticks_to_the_unit(example):
    axes = panel(example("steady").plot(), "Mobility")
    assert axes.get_ylabel() == r"Mobility $\mu N$ ($10^{23}$ V$^{-1}$ m$^{-1}$ s$^{-1}$)"
    assert float(axes.yaxis.get_major_formatter()(8e23)) == 8
    assert Label("Time", "$t$", "s").axis(-9) == "Time $t$ (ns)"


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        (np.linspace(1, 1000, 50), "linear"),
        (np.geomspace(1, 1000, 5), "log"),
        ([0, 1e-5, 1e-4, 1e-3], "symlog"),
        ([5], "linear"),
    ],
)
def test_scale_follows_the_spacing(values, scale):
    assert scale_of_condition(np.array(values)) == scale


def test_second_condition_gives_a_line_each(example):
    figure = example("grid").plot()
    assert legend(figure) == [r"$T_\mathrm{gas}$ = 300 K", r"$T_\mathrm{gas}$ = 3000 K"]
    lines = [line.get_ydata() for line in panel(figure, "Mean energy").lines if line.get_linestyle() == "-"]
    assert np.array_equal(lines, example("grid").mean_energy)


def test_abscissa_is_what_varies(example):
    assert "$B/N$" in panel(example("magnetic").plot(), "Drift").get_xlabel()
    assert "Frequency" in panel(example("frequencies").plot(), "Mean energy").get_xlabel()
    assert "Phase" in panel(example("frequencies").cycle.plot(), "Mean energy").get_xlabel()
    assert panel(example("periodic").plot(), "Reduced field").get_xlabel() == "Time $t$ (ns)"


def test_unrelated_points_without_distributions_are_a_scatter(example):
    figure = bte.Result(dataclasses.replace(example("points")._record, profiles=[])).plot()
    axes = panel(figure, "Mean energy")
    assert not axes.lines and len(axes.collections[0].get_offsets()) == 40
    assert panel(figure, r"$T_\mathrm{gas}$ (K)") and not any("F_0" in axes.get_ylabel() for axes in figure.axes)


def test_noise_in_a_constant_is_not_magnified(example):
    result = example("steady")
    low, high = panel(changed(result, mobility=np.array([1, 1 + 1e-7, 1]) * 6e24).plot(), "Mobility").get_ylim()
    assert high / low == pytest.approx(1.02, abs=1e-3)


def test_failed_cases_are_crosses(example):
    result = example("steady")
    figure = changed(
        result, converged=np.array([True, False, False]), mean_energy=result.mean_energy * [1, 1, np.nan]
    ).plot()
    on_value, on_axis = [line for line in panel(figure, "Mean energy").lines if line.get_marker() == "x"]
    assert on_value.get_xydata()[0].tolist() == [100, result.mean_energy[1]] and on_axis.get_xdata().tolist() == [500]
    assert legend(figure) == ["not converged"] and "2 of 3" in figure.get_suptitle()


def test_transient_that_ends_early_is_marked_there(example):
    result = example("transient")
    figure = changed(
        result, converged=np.array([False]), mean_energy=result.mean_energy[None] * [1, 1, np.nan, np.nan]
    ).plot()
    assert panel(figure, "Mean energy").lines[-2].get_xdata().tolist() == [1e-9]


def test_density_that_overflows(example):
    figure = changed(example("transient"), density_ratio=np.array([[1, 1e50, 1e305, np.inf]])).plot()
    assert panel(figure, "Electron density").get_yscale() == "log"
    figure.draw_without_rendering()


def test_unconverged_mode_is_a_cross_and_has_no_shape(example):
    plane, shapes = changed(example("spectrum"), mode_converged=np.array([[False, True, True]])).plot().axes
    (crosses,) = [line for line in plane.lines if line.get_marker() == "x"]
    assert crosses.get_xdata().tolist() == [example("spectrum").eigenvalues[0].real]
    assert legend(plane)[-1] == "not converged"
    assert len(legend(shapes)) == 1 and "865.1 ps" in legend(shapes)[0]


def test_dsmc_over_galerkin(example, tmp_path):
    dsmc, galerkin = example("dsmc"), example("scalar")
    figure = dsmc.plot(tmp_path / "run.png", over=galerkin)
    assert legend(figure) == ["DSMC (± one standard error)", "Galerkin, 4 terms"]
    assert legend(figure.axes[0])[:4] == [f"$l = {l}$" for l in range(4)]
    points, _, (bars,) = figure.axes[0].containers[0]
    energies, values = points.get_xydata()[3]
    assert values == pytest.approx(dsmc.distribution(energies))
    assert np.ptp(bars.get_segments()[3][:, 1]) == pytest.approx(2 * dsmc.distribution_error(energies))
    gap = figure.axes[3].containers[0][0].get_xdata()[0]
    assert gap == pytest.approx(100 * (dsmc.mean_energy / galerkin.mean_energy - 1))


@pytest.mark.parametrize(
    ("mine", "other"),
    [
        ("dsmc_transient", "transient"),
        ("dsmc", "steady"),
        ("steady", "dsmc"),
        ("steady", "grid"),
        ("steady", "failed"),
        ("periodic", "periodic"),
        ("periodic", "frequencies"),
        ("spectrum", "spectra"),
        ("spectra", "spectrum"),
        ("points", "points"),
    ],
)
def test_results_that_share_axes(example, mine, other):
    assert len(set(legend(example(mine).plot(over=example(other)))[-2:])) == 2


@pytest.mark.parametrize(
    ("mine", "other", "message"),
    [
        ("transient", "steady", "a transient over a steady state"),
        ("dsmc", "spectrum", "a steady state over a spectrum"),
        ("steady", "magnetic", "sweep of field over a sweep of magnetic_field"),
        ("hostile sweep", "scalar", "which the other lacks"),
    ],
)
def test_results_that_share_no_axes(example, mine, other, message):
    with pytest.raises(bte.InputError, match=message):
        example(mine).plot(over=example(other))


def test_names_stay_text(hostile_names, tmp_path):
    figure, grid = figures.new(1, 1)
    for name in hostile_names:
        grid[0, 0].plot([0, 1], label=figures.plain(name))
    assert len(grid[0, 0].legend().get_texts()) == len(hostile_names)
    figures.save(figure, tmp_path / "names.svg")
    assert "<b>" not in (tmp_path / "names.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(("suffix", "start"), [("PNG", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_formats(tmp_path, suffix, start):
    figures.save(figures.new(1, 1)[0], tmp_path / f"run.{suffix}")
    assert (tmp_path / f"run.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize("name", ["run", "run.h5", "run.pgf"])
def test_unknown_format(example, tmp_path, name):
    with pytest.raises(bte.InputError, match=r"must end in \.png"):
        example("steady").plot(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("He -> He^+", "He → He⁺"),
        ("O2 -> O^-+O", "O2 → O⁻+O"),
        ("N2 -> N2^+(B)", "N2 → N2⁺(B)"),
        ("Ar^++, Ar^2+", "Ar⁺⁺, Ar²⁺"),
        ("in cm^-3", "in cm^-3"),
    ],
)
def test_charges_are_raised(name, shown):
    assert figures.process_name(name) == shown


def covers_a_curve(axes):
    box = axes.get_legend().get_window_extent()
    paths = [Path(line.get_transform().transform(line.get_xydata())) for line in axes.lines]
    return any(path.intersects_bbox(box, filled=False) for path in paths)


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_legend_gets_room_in_a_full_panel(scale):
    figure, ((axes,),) = figures.new(1, 1)
    x = np.linspace(0, 60, 500)
    axes.plot(x, 10 ** np.sin(x))
    axes.set_yscale(scale)
    legends.add_to_panel(axes, [legends.key(name) for name in ("transverse", "longitudinal", "bulk")])
    figure.draw_without_rendering()
    assert not covers_a_curve(axes) and axes.get_ylim()[0] < 0.1


def test_long_title_of_a_spectrum_stays_inside_and_no_legend_covers_a_mode(example):
    record = example("spectrum")._record
    more = {"ionization_degree": np.array([1.5e-4]), "ion_charge": np.array([2.0]), "magnetic_field": np.array([500.0])}
    figure = bte.Result(dataclasses.replace(record, conditions=record.conditions | more)).plot()
    figure.draw_without_rendering()
    (title,) = figure.texts
    box = title.get_window_extent()
    assert box.x0 > 0 and box.x1 < figure.bbox.x1 and "excites most" in title.get_text()
    assert not covers_a_curve(figure.axes[1])


def test_eigenvalues_of_a_sweep_have_the_colour_of_their_field(example):
    result = example("spectra")
    plane, times = result.plot().axes
    colours = {
        complex(*point): tuple(colour)
        for scatter in plane.collections
        for point, colour in zip(scatter.get_offsets(), scatter.get_facecolors(), strict=True)
    }
    first, second = ({colours[value] for value in row} for row in result.eigenvalues)
    assert len(first) == len(second) == 1 and first != second
    assert plane.child_axes[0].get_ylabel() == "$E/N$ (Td)"
    assert np.array_equal(times.lines[0].get_ydata(), result.relaxation_times.max(axis=1))


def test_modes_that_a_perturbation_excites_are_not_called_the_slowest(example):
    times = example("perturbed spectra").plot().axes[1]
    assert (
        legend(times)[0] == r"$\tau_1$ of those excited by $l = 1$" and legend(times)[-1] == "the perturbation itself"
    )
