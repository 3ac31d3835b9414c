import pytest
from pydantic import ValidationError

from occasio.schemas.file_format import FileFormat


@pytest.mark.parametrize(
    "settings",
    [
        {"encoding": "ansii"},
        {"encoding": "hex"},
        {"delimiter": ";;"},
        {"decimal": ",", "thousands": ","},
        {"header_line": 0},
    ],
)
def test_a_setting_that_makes_no_sense_is_refused(settings):
    with pytest.raises(ValidationError, match=next(iter(settings))):
        FileFormat(**settings)


def test_settings_have_one_spelling():
    file_format = FileFormat(encoding="Windows-1252", delimiter="tab", missing=-99)
    assert (file_format.encoding, file_format.delimiter, file_format.missing) == ("cp1252", "\t", ("-99",))
