"""The causal forest."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from .._common.aliases import FloatArray, Matrix
from .._common.progress import Progress
from .._estimators.base import Fit, describe_table
from .._estimators.ensemble import Ensemble, join
from .._estimators.growing import draw_seeds
from .._inference.intervals import tail_share
from .._inference.out_of_bag import hold_out, restore_rows
from .._inference.training_rows import TrainingRows, keep_rows
from .._input.parameters import check_parameters
from .._input.schema import Schema
from .._input.training_data import TrainingData, assemble, read_features
from .._saving.format import require
from . import arguments, validation
from .blend import UNCUT, Blend, Candidate
from .centring import Centring
from .effect_intervals import effect_interval
from .errors import error_law
from .projection import LinearProjection, project
from .result import TreatmentEffect
from .study import Study, load_study
from .validation import CalibrationTest

# Effects are faint beside the noise, and most depend on few columns. So most of these shrink their
# slopes hard, and let each tree pick a few inputs by its splitting rows. The intervals need
# all of them to fill their leaves from half of the rows.
_EFFECTS = (
    Candidate(0, UNCUT, honest_fraction=0.5, prior=10),  # level with all the rest together
    Candidate(1, UNCUT, 200.0, honest_fraction=0.5),
    Candidate(2, UNCUT, 70.0, honest_fraction=0.5),
    Candidate(1, UNCUT, 10.0, inputs=8, honest_fraction=0.5),
    Candidate(2, UNCUT, 30.0, inputs=4, honest_fraction=0.5),
    Candidate(0, 2, honest_fraction=0.5),
    Candidate(0, 0.7, honest_fraction=0.5),
    Candidate(1, 3, 30.0, inputs=4, honest_fraction=0.5),
    Candidate(1, 0.2, 100.0, inputs=4, honest_fraction=0.5),
    Candidate(2, 1.3, 1000.0, inputs=4, honest_fraction=0.5),
    Candidate(2, 2, 2000.0, honest_fraction=0.5),
)
_N_TRIAL_TREES, _N_VALIDATION_TREES = 20, 10


class ASBFCausalForest(Ensemble):
    """An honest forest of the conditional effect of a binary or a continuous treatment.

    It first takes out of the treatment and of y what X predicts of them, and then grows trees of
    how what is left of y moves with what is left of the treatment. The trees are of several kinds,
    from one constant to small leaves with polynomials, in the shares that predict best out of bag.

    The effects are causal if X holds every common cause of the treatment and y, and nothing that
    the treatment affects. For a continuous treatment, an effect is the slope of y per unit.

    Parameters
    ----------
    n_estimators : int, default=200
        Number of trees.
    outcome_model : scikit-learn estimator or None, default=None
        Predicts y from X alone, cross-fitted on five folds. If y is 0 or 1, it may be a classifier
        with ``predict_proba``. None is a blend of honest forests, which predicts out of bag.
    propensity_model : scikit-learn estimator, float, array-like or None, default=None
        The same for the treatment. Known propensities, as in an experiment, are one number for all
        rows or one for each. Those of a continuous treatment are its expected values.
    propensity_clip : float, default=0.01
        Averages, projections and gains divide by propensities, which they first clip to
        ``[propensity_clip, 1 - propensity_clip]``. For a continuous treatment they divide by its
        variance at X, which they keep above this share of its mean. The trees need no clipping.
    categorical_features : array-like of bool, int or str, "from_dtype" or None, default=None
        Columns whose numbers are labels without an order, as in `ASBFRegressor`. Models of your
        own get X as you gave it.
    n_jobs : int or None, default=None
        Number of threads, with -1 for all processors. Results do not depend on it.
    random_state : int, RandomState or None, default=None
        Seeds the trees, the folds, and each model whose own ``random_state`` is None.
    verbose : int, default=0
        Above 0, show a progress bar with the time left.

    Attributes
    ----------
    oob_effects_ : ndarray of shape (n_samples,)
        Each training row's effect, from trees whose cuts and leaves do without it and its group.
        A row that no tree can leave out has NaN.
    estimators_ : list of ASBFTreeRegressor
        The trees, each of which predicts the effect.
    estimators_samples_, estimation_samples_, splitting_samples_ : list of ndarray
        For each tree, the rows that it drew, that filled its leaves and that scored its cuts.
    feature_importances_ : ndarray of shape (n_features,)
        Each feature's share of the variation in the effect that the trees find.
    n_features_in_, n_outputs_ : int
        The number of columns in X, and 1.
    feature_names_in_ : ndarray of shape (n_features,)
        The column names, if X was a frame whose names are all strings.

    See Also
    --------
    estimate_ate : The average effect alone.

    Examples
    --------
    >>> from asbf import ASBFCausalForest
    >>> from asbf.datasets import make_causal
    >>> study = make_causal(500, setting="b", random_state=0)
    >>> forest = ASBFCausalForest(random_state=0).fit(study.X, study.treatment, study.y)
    >>> low, high = forest.confidence_interval(study.X)
    >>> bool(((low < study.effect) & (study.effect < high)).mean() > 0.85)
    True
    >>> forest.calibration_test().p_value < 0.001
    True
    """

    oob_effects_: FloatArray

    def __init__(
        self,
        n_estimators: int = 200,
        *,
        outcome_model: Any = None,
        propensity_model: Any = None,
        propensity_clip: float = 0.01,
        categorical_features: Any = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.outcome_model = outcome_model
        self.propensity_model = propensity_model
        self.propensity_clip = propensity_clip
        self.categorical_features = categorical_features
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        treatment: ArrayLike,
        y: ArrayLike,
        sample_weight: Any = None,
        groups: Any = None,
    ) -> ASBFCausalForest:
        """Grow the forest. If that fails or is interrupted, an earlier fit stays usable.

        Parameters
        ----------
        X : array-like, data frame or sparse matrix of shape (n_samples, n_features)
            Covariates from before the treatment, in any form that `ASBFRegressor` accepts.
        treatment : array-like of shape (n_samples,)
            0 and 1, or False and True, for a binary treatment. Other numbers are a continuous one.
        y : array-like of shape (n_samples,)
            The outcome. Rows are matched by position.
        sample_weight : array-like of shape (n_samples,), optional
            Only the ratios matter, and a row of zero weight is as good as absent.
        groups : array-like of shape (n_samples,), optional
            Labels of clusters whose rows are not independent. Trees and folds keep each whole, and
            all standard errors are clustered. Models of your own get ``groups`` and
            ``sample_weight`` if their ``fit`` takes them.

        Returns
        -------
        ASBFCausalForest
            This forest.
        """
        check_parameters(self.get_params(deep=False))
        clip = arguments.check_clip(self.propensity_clip)
        matrix, schema = read_features(X, None, type(self).__name__, self.categorical_features)
        doses = arguments.read_numbers(treatment, "treatment", matrix.shape[0])
        outcome = arguments.read_numbers(y, "y", matrix.shape[0])
        data = assemble(matrix, outcome[:, None], sample_weight, schema, groups)
        centring = Centring(
            X,
            data,
            doses if data.kept is None else doses[data.kept],
            arguments.check_outcome_model(self.outcome_model, outcome),
            arguments.check_propensity_model(self.propensity_model, doses),
            self.n_jobs,
        )
        seeds, n_steps = draw_seeds(self.random_state, 2), 2 * len(_EFFECTS) + 1
        with Progress(centring.count_steps() + n_steps, "Causal forest", self.verbose > 0) as bar:
            study = centring.run(clip, seeds[0], bar.advance)
            data = study.as_regression(data)
            estimators = Blend(
                data, _EFFECTS, _N_TRIAL_TREES, seeds[1], n_jobs=self.n_jobs, advance=bar.advance
            ).grow(self.n_estimators)
            fit = join(schema, estimators)
            trees = fit.model.grown
            held_out = hold_out(trees, data, self.n_jobs)
            bar.advance()
        report = describe_table(schema, 1)
        report["oob_effects_"] = restore_rows(
            held_out.copy(), fit.model, data, matrix, self.n_jobs
        )[:, 0]
        self._adopt(
            replace(fit, training_rows=keep_rows(data, trees, held_out), study=study), report
        )
        return self

    def predict(self, X: Any) -> FloatArray:
        """Return the conditional effect of the treatment.

        Parameters
        ----------
        X : array-like, data frame or sparse matrix of shape (n_queries, n_features)
            The queries, with the columns that `fit` was given.

        Returns
        -------
        ndarray of shape (n_queries,)
        """
        return self._predict(X)[:, 0]

    def confidence_interval(
        self, X: Any, confidence_level: float = 0.95
    ) -> tuple[FloatArray, FloatArray]:
        """Return an interval for the conditional effect at each query.

        Coverage is approximate and holds on average over the queries. It is lower at jumps and
        peaks that the data cannot resolve, and outside the data.

        Parameters
        ----------
        X : array-like, data frame or sparse matrix of shape (n_queries, n_features)
            The queries.
        confidence_level : float in (0, 1), default=0.95
            Probability that the interval should cover.

        Returns
        -------
        low, high : ndarray of shape (n_queries,)
        """
        tail, fit = tail_share(confidence_level), self._require_fit()
        model, data = self._model(fit), _rows_of(fit).data
        return effect_interval(model.trees, self._read(model, X), data, tail, self.n_jobs)

    def average_effect(
        self, subset: Any = None, *, estimand: str = "ate", confidence_level: float = 0.95
    ) -> TreatmentEffect:
        """Estimate the average effect over the training rows, by their doubly robust scores.

        Parameters
        ----------
        subset : array-like or None, default=None
            A boolean mask of the training rows, or their positions. Choose them by their features:
            a choice by y, the treatment or the forest's own effects biases the estimate.
        estimand : {"ate", "att"}, default="ate"
            Average over all of those rows, or over the treated among them.
        confidence_level : float in (0, 1), default=0.95
            Level of the confidence interval.

        Returns
        -------
        TreatmentEffect
            Its arrays cover the subset's rows of nonzero weight.
        """
        arguments.check_estimand(estimand)
        return self._average(self._require_fit(), confidence_level, subset, estimand)

    def best_linear_projection(
        self, columns: Any = None, *, confidence_level: float = 0.95
    ) -> LinearProjection:
        """Estimate the linear function of some columns that is nearest to the conditional effect.

        Parameters
        ----------
        columns : list of str or int, or None, default=None
            Names or positions of columns of the training X. None is all. A category column gives a
            term for each label but the first, and a column with NaN gives one for being missing.
        confidence_level : float in (0, 1), default=0.95
            Level of the coefficients' intervals.

        Returns
        -------
        LinearProjection
        """
        fit = self._require_fit()
        return project(self._average(fit, confidence_level), _rows_of(fit).data, columns)

    def calibration_test(self) -> CalibrationTest:
        """Test whether the effect varies, by how well the forest's method predicts unseen rows.

        This grows small forests on parts of the training rows, and takes up to as long as `fit`.

        Returns
        -------
        CalibrationTest
        """
        fit = self._require_fit()
        return validation.calibrate(self._forecast(fit), _rows_of(fit).data)

    def plot_gain(self, *, ax: Any = None, confidence_level: float = 0.95) -> Any:
        """Draw the gain in mean outcome from treating the rows of largest predicted effect first.

        Rows are ranked as in `calibration_test`, by forests that have not seen them. A continuous
        treatment is raised by one unit. This needs matplotlib.

        Parameters
        ----------
        ax : matplotlib Axes or None, default=None
            Where to draw. None makes a new figure.
        confidence_level : float in (0, 1), default=0.95
            Level of the pointwise band, which is for the lead over treating rows in random order.

        Returns
        -------
        ax : matplotlib Axes
        """
        fit = self._require_fit()
        average = self._average(fit, confidence_level)
        reach = error_law(average.groups).isf(tail_share(confidence_level))
        return validation.plot_gain(self._forecast(fit), average, reach, ax)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _dump_fit(self, fit: Fit) -> dict[str, Any]:
        return super()._dump_fit(fit) | {"_study": dict(vars(fit.study))}

    def _load_fit(self, state: dict[str, Any], schema: Schema | None) -> Fit | None:
        study = state.pop("_study", None)
        if (fit := super()._load_fit(state, schema)) is None:
            require(study is None, "_schema", "is missing")
            return None
        require(fit.training_rows is not None, "_training_rows", "is missing")
        data = _rows_of(fit).data
        require(data.weights is not None, "weights", "is missing")
        return replace(fit, study=load_study(study, len(data.y)))

    def _average(
        self, fit: Fit, confidence_level: float, subset: Any = None, estimand: str = "ate"
    ) -> TreatmentEffect:
        """A row without an out-of-bag effect has the mean effect."""
        level, rows, study = 1 - 2 * tail_share(confidence_level), _rows_of(fit), _study_of(fit)
        effects = rows.held_out(self._model(fit).grown, self.n_jobs)[:, 0]
        mean = np.average(rows.data.scaled_y[:, 0], weights=rows.data.weights) * rows.data.scale[0]
        effects = np.where(np.isnan(effects), mean, effects)
        return study.average(effects, rows.data, subset, estimand, level)

    def _forecast(self, fit: Fit) -> validation.Forecasts:
        n_steps, study = (validation.N_FOLDS - 1) * len(_EFFECTS), _study_of(fit)
        with Progress(n_steps, "Validating", self.verbose > 0) as bar:

            def learn(data: TrainingData, queries: Matrix) -> FloatArray:
                blend = Blend(
                    data, _EFFECTS, _N_VALIDATION_TREES, study.seed,
                    n_jobs=self.n_jobs, advance=bar.advance,
                )  # fmt: skip
                return blend.model(4 * _N_VALIDATION_TREES).predict(queries, self.n_jobs)[:, 0]

            return validation.forecast(study, _rows_of(fit).data, learn)


def _rows_of(fit: Fit) -> TrainingRows:
    return cast("TrainingRows", fit.training_rows)


def _study_of(fit: Fit) -> Study:
    return cast("Study", fit.study)
