"""The time and memory to read one place from files like the UN's largest.

The files are invented, in the layouts of the CSV downloads of 2024. Each read is a new
process, and is set beside one that only unpacks the file and splits it with `csv`.
"""

import gzip
import tempfile
import zipfile
from pathlib import Path

import harness
import waits

PLACES, AGES = 270, range(101)
PLACE = "SortOrder,LocID,Notes,ISO3_code,ISO2_code,SDMX_code,LocTypeID,LocTypeName"
LABELS = f"\ufeff{PLACE},ParentID,Location,VarID,Variant,Time,MidPeriod"
READ = """
import sys, jaxepi as je
people, *deaths = sys.argv[1:]
options = dict(location="Côte 200", ages=range(15, 55, 5), start=1990)
je.read_demography(people, deaths or None, **options)
"""
SPLIT = """
import csv, gzip, sys
for path in sys.argv[1:]:
    for row in csv.reader(gzip.open(path, "rt", encoding="utf-8")):
        pass
"""


def places(years):
    for i in range(1, PLACES + 1):
        for year in years:
            codes = f"{i},{i},,C{i:02X},{i:02X},{i},4,Country/Area,910"
            yield i, f"{codes},Côte {i},2,Medium,{year},{year}.5"


def population():
    yield f"{LABELS},AgeGrp,AgeGrpStart,AgeGrpSpan,PopMale,PopFemale,PopTotal\n"
    for i, labels in places(range(1950, 2024)):
        for age in AGES:
            x, band = (105 - age) * (i + 0.013), f"{age}{'+' if age == 100 else ''}"
            yield f"{labels},{band},{age},1,{x:.3f},{x:.3f},{2 * x:.3f}\n"


def life_table(years):
    columns = "mx,qx,px,lx,dx,Lx,Sx,Tx,ex,ax"
    yield f"{LABELS},SexID,Sex,AgeGrp,AgeGrpStart,AgeGrpSpan,{columns}\n"
    for _, labels in places(years):
        for k, sex in enumerate(["Male", "Female", "Total"], 1):
            for age in 0, 1, *AGES[5::5]:
                rate = 1e-3 * 1.06**age
                others = f",{1 - rate:.8f}" * 9
                yield f"{labels},{k},{sex},{age},{age},5,{rate:.8f}{others}\n"


def packed(path, lines):
    with gzip.open(path, "wt", 1, "utf-8") as file:
        file.writelines(lines)
    return path


def zipped(path):
    """The same table, in the other form in which it is offered."""
    archive = path.with_name("people.zip")
    with (
        zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipper,
        zipper.open(path.stem, "w") as member,
        gzip.open(path) as lines,
    ):
        member.writelines(lines)
    return archive


def main():
    harness.describe_machine()
    with tempfile.TemporaryDirectory() as name:
        people = packed(Path(name, "people.csv.gz"), population())
        deaths = [
            packed(Path(name, f"life-{years[0]}.csv.gz"), life_table(years))
            for years in (range(1950, 2024), range(2024, 2101))
        ]
        tasks = {
            "2.0 million rows of people, .csv.gz": ([people], [people]),
            "The same, .zip": ([zipped(people)], [people]),
            "And 2.7 million of life tables": ([people, *deaths], [people, *deaths]),
        }
        rows = []
        for label, (paths, plain) in tasks.items():
            seconds, _, peak = waits.timed(["-c", READ, *paths], name)
            least, *_ = waits.timed(["-c", SPLIT, *plain], name)
            rows.append([label, seconds, seconds / least, peak])
        harness.table(["Files", "Seconds", "Over splitting alone", "GB"], rows)


if __name__ == "__main__":
    main()
