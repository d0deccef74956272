"""The warnings that a derivative gets, of which only the first that applies is given."""

from collections.abc import Sequence

from stocc.derivatives.diagnostics.audit import audit
from stocc.derivatives.diagnostics.rarity import warn_of_unseen_outcomes
from stocc.derivatives.diagnostics.zeros import warn_of_zeros
from stocc.derivatives.evaluation import Evaluation
from stocc.derivatives.programs.base import Derivative, DerivedProgram
from stocc.derivatives.programs.reverse import ReverseProgram
from stocc.errors import warn
from stocc.model import warn_of_heavy_tails, warn_of_no_spread
from stocc.runtime.moments import Moments

_FEW_PICKS = 30


def review(evaluation: Evaluation, entries: Sequence[Moments], bias: str | None) -> None:
    """`entries` are as `Derivative.entries` gives them, and `bias` is the estimate's."""
    program, samples = evaluation.program, evaluation.run.samples
    if samples == 1 or _warn_of_few_picks(program, entries, samples):
        return
    request = program.request
    if request.form == "tensor" and len(request.orders) == 1 and not bias:
        is_blank = warn_of_zeros(evaluation, entries)
    else:
        is_zero = any(x.mean.size for x in entries) and not any(x.mean.any() for x in entries)
        is_blank = is_zero and _is_sampled(program) and warn_of_no_spread(samples)
    if not (
        is_blank or warn_of_heavy_tails(entries) or bias or warn_of_unseen_outcomes(evaluation)
    ):
        audit(evaluation, entries)


def _is_sampled(program: Derivative) -> bool:
    """Whether the derivative comes from events, which a run may fail to meet."""
    if isinstance(program, DerivedProgram):
        return bool(program.plan.draws(lambda method: method.picks or method.uses_score))
    return program.is_random


def _warn_of_few_picks(program: Derivative, entries: Sequence[Moments], samples: int) -> bool:
    """In reverse mode, a parameter none of whose jumps was picked shows as 0 ± 0."""
    triples = isinstance(program, ReverseProgram) and program.plan.usually_jumps and program.picks
    if not triples:
        return False
    picks, parameters = samples * triples.alternatives, entries[0].stderr.shape[-1]
    if picks >= _FEW_PICKS * parameters or all(x.stderr.all() for x in entries):
        return False
    warn(
        f"{picks:,} picked jumps are few for {parameters:,} parameters: the "
        "gradient is unbiased, but an error of 0 may mean that a parameter had none"
    )
    return True
