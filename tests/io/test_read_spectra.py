import json

import numpy as np
import openpyxl
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_l3 as l3
from napari_l3.io.readers.errors import HintNeeded

CLEAN = "Wavelength (nm),R,Grün\n400,0.125,0.5\n500,0.25,0.75\n1000,0.5,1\n"
ROWS = "nm,400,500,1000\nR,0.125,0.25,0.5\nGrün,0.5,0.75,1\n"
VALUES = [[0.125, 0.25, 0.5], [0.5, 0.75, 1]]


def check(spectra, names=("R", "Grün")):
    assert spectra.wavelengths.tolist() == [400, 500, 1000]
    assert (spectra.values.tolist(), spectra.names) == (VALUES, names)


@pytest.fixture
def save(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "é 1.CSV").write_bytes(text.encode(encoding))
        return tmp_path / "é 1.CSV"

    return save


@settings(max_examples=120)
@given(
    st.sampled_from([CLEAN, ROWS]),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), ("  ", "."), (" ", ",")]),
    st.sampled_from(["", "Camera 2, 2024\n\n", "# a, b\n", "Exposure,0.5\nOperator,A\n\n"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "latin-1"]),
)
def test_variations_in_any_mix(save, text, marks, title, newline, encoding):
    text = text.translate({ord(","): marks[0], ord("."): marks[1]})
    check(l3.read_spectra(save((title + text).replace("\n", newline), encoding)))


@pytest.mark.parametrize(
    "text",
    [
        "nm,R,Grün\n1000,0.5,1\n500,0.25,0.75\n400,0.125,0.5",
        "nm,R,Grün\n500,0.25,0.75\n1000,0.5,1\n400,0.125,0.5",
        "µm,R,Grün\n0.4,0.125,0.5\n0.5,0.25,0.75\n1,0.5,1",
        "x,R,Grün\n0.4,0.125,0.5\n0.5,0.25,0.75\n1,0.5,1",
        "Wavenumber (cm-1),R,Grün\n25000,0.125,0.5\n20000,0.25,0.75\n10000,0.5,1",
        ",R,wavelength,Grün\n0,0.125,400,0.5\n1,0.25,500,0.75\n2,0.5,1000,1",
        "wl,R,wl,Grün\n400,0.125,400,0.5\n500,0.25,500,0.75\n1000,0.5,1000,1",
        'wl,R,Grün\nnm,%,%\n400,12.5%,0.5,,\n,,\n500,0.25,0.75\n"1,000",5e-1,1\nEnd of data',
        "wl;R;Grün\n400 nm;0,125;0,5\n500 nm;0,25;0,75\n1000 nm;0,5;1",
        "wl;R;Grün\n400;0,125;0,500\n500;0,250;0,750\n1.000;0,500;1,000",
        "# wavelength R Grün\n400 0.125 0.5\n500 0.25 0.75\n1000 0.5 1",
        "name,400nm,500nm,1000nm\nR,0.125,0.25,0.5\nGrün,0.5,0.75,1",
    ],
)
def test_layouts(text, save):
    check(l3.read_spectra(save(text)))


@pytest.mark.parametrize(
    "text", ["400,0.125,0.5\n500,0.25,0.75\n1000,0.5,1", "400,500,1000\n0.125,0.25,0.5\n0.5,0.75,1"]
)
def test_without_a_header(text, save):
    check(l3.read_spectra(save(text)), ("0", "1"))


def test_missing_values(save):
    spectra = l3.read_spectra(save("nm,a,b\n400,,1\n500,n/a,2\n600,3"))
    np.testing.assert_array_equal(spectra.values, [[np.nan, np.nan, 3], [1, 2, np.nan]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("0.25", "O.25"), "line 3 has 'O.25'"),
        (CLEAN.replace("400", "#DIV/0!"), "line 2 has '#DIV/0!'"),
        (CLEAN.replace("500", ""), "line 3 has ''"),
        (CLEAN.replace("500", "400"), "line 3 repeats"),
        (CLEAN.replace(".", ","), "more values than"),
        ("400 1 2\n500 3\n600 4 5", "line 2 has fewer"),
        ("nm\ta\n400\t1,250\n500\t2,500", "may be decimal"),
        ("wl,wl,a,b\n400,410,1,2\n500,510,1,2", "several columns of wavelengths"),
        ("index,a\n1,0.5\n2,0.7\n3,0.2", "from 1 to 3"),
        ("only words", "no spectra"),
        ("", "empty"),
    ],
)
def test_a_doubt_names_its_cause(text, words, save):
    with pytest.raises(l3.L3Error, match=words):
        l3.read_spectra(save(text))


def test_a_table_that_could_lie_either_way(save):
    path = save("id,400,500\n101,0.1,0.2\n102,0.3,0.4")
    with pytest.raises(HintNeeded, match="curves_in"):
        l3.read_spectra(path)
    assert l3.read_spectra(path, curves_in="rows").names == ("101", "102")


@settings(max_examples=150)
@given(st.lists(st.sampled_from([*'\n\n,,;\t "#{', "400", "500", "0.5", "1,000", "nm", "1e999"])))
def test_any_text_opens_or_is_refused_by_name(save, pieces):
    try:
        assert l3.read_spectra(save("".join(pieces))).values.size
    except l3.L3Error as error:
        assert "é 1.CSV" in str(error)  # noqa: PT017
        assert "damaged" not in str(error) or "{" in pieces  # noqa: PT017


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("QE")
    for row in ["Title"], [], ["nm", "R", "Grün"], *zip([400, 500, "1000"], *VALUES, strict=True):
        sheet.append([None, *row])
    book.save(path := tmp_path / "a.xlsx")
    check(l3.read_spectra(path))
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(HintNeeded, match="QE Copy"):
        l3.read_spectra(path)
    check(l3.read_spectra(path, variable="QE"))


def test_iset(tmp_path):
    names = np.array(["R", "Grün"], object)
    variables = {"wavelength": [400, 500, 1000], "data": np.transpose(VALUES), "filterNames": names}
    scipy.io.savemat(tmp_path / "a.mat", variables)
    check(l3.read_spectra(tmp_path / "a.mat"))


def test_rawtoaces(tmp_path):
    rows = dict(zip(["400", "500", "1000"], np.transpose(VALUES).tolist(), strict=True))
    document = {"spectral_data": {"index": {"main": ["R", "Grün"]}, "data": {"main": rows}}}
    (tmp_path / "a.json").write_text(json.dumps(document))
    check(l3.read_spectra(tmp_path / "a.json"))


@pytest.mark.parametrize(
    ("name", "shape", "first", "gaps"),
    [
        ("MS_Camera_QE.csv", (16, 233), "C10", 0),
        ("Nikon_D5100.csv", (3, 33), "0", 0),
        ("AptinaMT9M031.mat", (3, 31), "r", 3),
        ("Surface_Reflectances_SimonFraser.mat", (1995, 31), "0", 0),
        ("training_spectral.json", (190, 81), "patch1", 0),
    ],
)
def test_real_files(name, shape, first, gaps, real_file, caplog):
    spectra = l3.read_spectra(real_file(f"spectra/*/{name}"))
    assert (spectra.values.shape, spectra.names[0]) == (shape, first)
    assert (np.isnan(spectra.values).sum(), caplog.text) == (gaps, "")


TWO_CURVES = {
    "stacked": "nm,R\n400,0.1\n500,0.3\n\nnm,G\n510,0.5\n600,0.6\n700,0.2",
    "stacked under titles": "R\nnm,value\n400,0.1\n500,0.3\nG\nnm,value\n700,0.2\n600,0.6\n510,0.5",
    "stacked under comments": "# R\n500 0.3\n400 0.1\n\n# G\n510 0.5\n600 0.6\n700 0.2",
    "stacked in two units": "nm;R\n400;0,1\n500;0,3\nµm;G\n0,51;0,5\n0,6;0,6\n0,7;0,2",
    "stacked, values first": "R,nm\n0.1,400\n0.3,500\nG,nm\n0.5,510\n0.6,600\n0.2,700",
    "stacked rows": "nm,400,500\nR,0.1,0.3\n\nnm,510,600,700\nG,0.5,0.6,0.2",
    "pairs": "nm,R,nm,G\n400,0.1,510,0.5\n500,0.3,600,0.6\n,,700,0.2",
    "pairs apart": "R_nm,R,,G_nm,G\n400,0.1,,510,0.5\n500,0.3,,600,0.6\n,,,700,0.2",
    "pairs under titles": "R,,G,\nX,Y,X,Y\n400,0.1,510,0.5\n500,0.3,600,0.6\n,,700,0.2",
    "pairs with titles only": "R,,G,\n400,0.1,510,0.5\n500,0.3,600,0.6\n,,700,0.2",
}


@pytest.mark.parametrize("layout", TWO_CURVES)
def test_curves_with_wavelengths_of_their_own(layout, tmp_path):
    (tmp_path / "a.csv").write_text(TWO_CURVES[layout], encoding="utf-8")
    spectra = l3.read_spectra(tmp_path / "a.csv")
    assert (spectra.names, spectra.wavelengths.tolist()) == (("R", "G"), [400, 500, 510, 600, 700])
    expected = [[0.1, 0.3, np.nan, np.nan, np.nan], [np.nan, np.nan, 0.5, 0.6, 0.2]]
    np.testing.assert_array_equal(spectra.values, expected)


@pytest.mark.parametrize(
    "text",
    [
        "band,wavelength,value\nR,400,0.1\nG,400,450\nR,500,0.3\nG,500,520",
        "nm,R\n400,0.1\n500,0.3\nnm,G\n400,450\n500,520",
        "nm,R,G (W/nm),\n400,0.1,450,\n500,0.3,520,",
    ],
)
def test_curves_on_the_same_wavelengths(text, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    spectra = l3.read_spectra(tmp_path / "a.csv")
    assert spectra.values.tolist() == [[0.1, 0.3], [450, 520]]
    assert [name[0] for name in spectra.names] == ["R", "G"]


def test_a_header_on_each_page_continues_the_table(tmp_path):
    (tmp_path / "a.csv").write_text("nm,R\n400,1\n500,3\nPage 2\nnm,R\n600,5\n700,6")
    assert l3.read_spectra(tmp_path / "a.csv").values.tolist() == [[1, 3, 5, 6]]


def test_a_table_of_very_many_curves(rng, tmp_path):
    values = rng.random((22000, 2)).round(4)
    header = ",".join(["nm", *(f"c{n}" for n in range(len(values)))])
    np.savetxt(
        tmp_path / "a.csv", np.vstack([[400, 500], values]).T, "%g", ",", header=header, comments=""
    )
    np.testing.assert_array_equal(l3.read_spectra(tmp_path / "a.csv").values, values)


@pytest.mark.parametrize(
    "text",
    [
        "R\n400 1\n410 2\n420 3\n\nG\n430 4\n440 5\n450 6\n",
        "# R\n400,1\n410,2\n420,3\n\n# G\n430,4\n440,5\n450,6\n",
        "sample,400,410,420\nR,1,2,3\n\nsample,430,440,450\nG,4,5,6\n",
        ",400,410,420\nR,1,2,3\n,430,440,450\nG,4,5,6\n",
    ],
)
def test_stacked_tables_that_do_not_say_wavelength(text, tmp_path):
    (path := tmp_path / "a.csv").write_text(text)
    spectra, gap = l3.read_spectra(path), [np.nan] * 3
    assert spectra.names == ("R", "G")
    assert spectra.wavelengths.tolist() == list(range(400, 451, 10))
    np.testing.assert_array_equal(spectra.values, [[1, 2, 3, *gap], [*gap, 4, 5, 6]])
