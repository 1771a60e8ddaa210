"""Each public name has a NumPy-style docstring, whose example runs."""

import doctest
import inspect
import re

import pytest

import diffrefr as dr
from tests.paths import ROOT

PUBLIC = {
    prefix + name: value
    for prefix, module in {"": dr, "plot.": dr.plot, "examples.": dr.examples}.items()
    for name in module.__all__
    if callable(value := getattr(module, name))
}


def section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", text, re.S | re.M)
    return found[1] if found else ""


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_every_parameter_what_is_returned_and_an_example(name):
    thing = PUBLIC[name]
    text = inspect.cleandoc(thing.__doc__)
    assert ">>> import diffrefr as dr" in section(text, "Examples")
    if not inspect.isclass(thing):
        signature = inspect.signature(thing)
        heads = re.findall(r"^(\S.*?) :", section(text, "Parameters"), re.M)
        assert re.findall(r"\w+", " ".join(heads)) == list(signature.parameters)
        assert section(text, "Returns") or signature.return_annotation in (None, "None")


@pytest.mark.docs
@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_of_a_docstring_run(name, empty_folder):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(PUBLIC[name], name, module=False, globs={}):
        runner.run(test)
    assert runner.tries > 0 and runner.failures == 0


def test_every_public_name_is_in_the_reference():
    listed = re.findall(r"^   ([\w.]+)$", (ROOT / "docs/reference/api.md").read_text(), re.M)
    assert sorted(listed) == sorted(PUBLIC)
