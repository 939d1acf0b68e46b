"""Other imputers, each as a function from a table with gaps to completed tables."""

import warnings
from collections.abc import Callable

import miceforest
import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

Imputer = Callable[[pd.DataFrame], list[pd.DataFrame]]
IMPUTATIONS = 5


def mice_forest(table: pd.DataFrame, datasets: int = IMPUTATIONS) -> list[pd.DataFrame]:
    labels = table.columns.difference(table.select_dtypes("number").columns)
    prepared = table.astype(dict.fromkeys(labels, "category")).set_axis(
        [f"c{j}" for j in range(table.shape[1])], axis=1
    )
    with warnings.catch_warnings(action="ignore"):
        kernel = miceforest.ImputationKernel(prepared, num_datasets=datasets, random_state=0)
        kernel.mice(3)
    return [kernel.complete_data(index).set_axis(table.columns, axis=1) for index in range(datasets)]


def through_numbers(table: pd.DataFrame, imputer: IterativeImputer) -> pd.DataFrame:
    """Numbers are standardised, and a category is one-hot encoded and takes its largest coordinate."""
    numbers = table.select_dtypes("number")
    labels = table.columns.difference(numbers.columns)
    dummies = [pd.get_dummies(table[name], dtype=float).mask(table[name].isna(), axis=0) for name in labels]
    parts = [(numbers - numbers.mean()) / numbers.std(), *dummies]
    with warnings.catch_warnings(action="ignore"):
        filled = imputer.fit_transform(np.hstack(parts))
    first, *others = np.split(filled, np.cumsum([part.shape[1] for part in parts])[:-1], axis=1)
    result = pd.DataFrame(first, columns=numbers.columns) * numbers.std() + numbers.mean()
    for name, dummy, scores in zip(labels, dummies, others, strict=True):
        result[name] = dummy.columns[scores.argmax(axis=1)]
    return result[table.columns]


def iterative(table: pd.DataFrame) -> list[pd.DataFrame]:
    return [through_numbers(table, IterativeImputer(random_state=0))]


def principal_components(table: pd.DataFrame, rank: int, rounds: int = 15) -> pd.DataFrame:
    """Iterated principal components of the standardised table, with Josse and Husson's shrinkage."""
    standardised = ((table - table.mean()) / table.std()).to_numpy()
    gaps = np.isnan(standardised)
    filled = np.nan_to_num(standardised)
    for _ in range(rounds):
        centre = filled.mean(axis=0)
        left, sizes, right = np.linalg.svd(filled - centre, full_matrices=False)
        noise = np.mean(sizes[rank:] ** 2)
        kept = sizes[:rank] - noise / sizes[:rank]
        filled[gaps] = (centre + left[:, :rank] * kept @ right[:rank])[gaps]
    return pd.DataFrame(filled, columns=table.columns) * table.std() + table.mean()
