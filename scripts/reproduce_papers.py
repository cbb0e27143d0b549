"""Rerun the four papers' experiments: draw their figures, and print each claim beside what we compute."""

import argparse
from pathlib import Path

from papers import claims, preventive_vaccine, theorems, therapeutic_vaccine, treatment, two_vectors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default="figures", help="for the figures (default: figures)")
    folder = parser.parse_args().folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {folder}: {error.strerror}. Name another.")
    for paper in (therapeutic_vaccine, preventive_vaccine, treatment, two_vectors):
        rows = [*paper.reproduce(folder), *theorems.judged_by_proof(paper.MODEL)]
        print(f"## {paper.TITLE}\n\n{claims.table(rows)}\n", flush=True)
    print(f"The figures are in {folder}. The pages in docs/models explain each difference.")


if __name__ == "__main__":
    main()
