import openpyxl
import pytest

import vareq


@pytest.fixture
def load(tmp_path):
    """Writes a problem file, and each keyword as a table of that name."""

    def load(problem, **tables):
        for name, content in tables.items():
            if isinstance(content, openpyxl.Workbook):
                content.save(tmp_path / name)
            else:
                (tmp_path / name).write_text(content, encoding="utf-8")
        (tmp_path / "problem.toml").write_text(problem, encoding="utf-8")
        return vareq.load(tmp_path / "problem.toml")

    return load
