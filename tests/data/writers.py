"""Write a table in every format that Python can, with value labels where the format has them."""

import csv

import pandas as pd
import pyreadstat
import rdata
import xlwt


def spelled(table, labels):
    """Put each label in place of its code, as a format without value labels needs."""
    named = {name: table[name].map(codes) for name, codes in (labels or {}).items()}
    return table.assign(**named)


def as_factors(table, labels):
    named = spelled(table, labels)
    return named.astype({name: "category" for name in labels or {}})


def write_xls(table, path, labels=None):
    book, day = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    sheet = book.add_sheet("cohort")
    for j, (name, values) in enumerate(spelled(table, labels).items()):
        sheet.write(0, j, name)
        for i, cell in enumerate(values.tolist(), 1):
            if isinstance(cell, pd.Timestamp):
                sheet.write(i, j, cell, day)
            elif not pd.isna(cell):
                sheet.write(i, j, cell)
    book.save(path)


def for_r(table, labels):
    """rdata writes neither dates nor pandas' strings, and R has no single precision."""
    table = as_factors(table, labels)
    table = table.astype(dict.fromkeys(table.select_dtypes("float32"), float))
    text = [name for name, values in table.items() if values.dtype == "str"]
    dates = {name: table[name].dt.strftime("%F") for name in table.select_dtypes("datetime")}
    return table.assign(**dates).astype(dict.fromkeys([*text, *dates], "string[python]"))


def stata(version):
    def write(table, path, labels=None):
        dates = dict.fromkeys(table.select_dtypes("datetime"), "td")
        options = {"version": version, "convert_dates": dates, "value_labels": labels}
        table.to_stata(path, write_index=False, **options)

    return write


def spss(**options):
    def write(table, path, labels=None):
        pyreadstat.write_sav(table, path, variable_value_labels=labels, **options)

    return write


def labelled_by(naming, write):
    return lambda table, path, labels=None: write(naming(table, labels), path)


def write_aligned(table, path):
    path.write_text(table.to_string(index=False, na_rep="", float_format=str) + " \n")


def write_as_r(table, path):
    named = table.set_axis([str(i + 1) for i in range(len(table))])
    named.to_csv(path, sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC)


BINARY = {
    "xlsx": labelled_by(spelled, lambda table, path: table.to_excel(path, index=False)),
    "xls": write_xls,
    "parquet": labelled_by(as_factors, pd.DataFrame.to_parquet),
    "rds": labelled_by(for_r, lambda table, path: rdata.write_rds(path, table)),
    "RData": labelled_by(
        for_r, lambda table, path: rdata.write_rda(path, {"d": table}, compression="xz")
    ),
    "dta": stata(118),
    "old.dta": stata(114),
    "sav": spss(),
    "zsav": spss(compress=True),
    "xpt": labelled_by(spelled, pyreadstat.write_xport),
}
TEXT = {
    "csv": labelled_by(spelled, lambda table, path: table.to_csv(path, index=False)),
    "de.csv": labelled_by(
        spelled, lambda table, path: table.to_csv(path, index=False, sep=";", decimal=",")
    ),
    "dat": labelled_by(spelled, write_aligned),
    "r.txt": labelled_by(spelled, write_as_r),
}
