"""What to tell the user about a run of NUTS: what was done, what went wrong, and the way out."""

import numpy as np
import pandas as pd

from bayes_jmcm.inference.mixing import LEAST_ESS, MAX_R_HAT
from bayes_jmcm.inference.nuts import Sampler
from bayes_jmcm.inference.tuning import History


def method(sampler: Sampler, history: History) -> dict[str, str]:
    """The settings of the run that was returned, and how they were chosen."""
    thinned = f", keeping one in {sampler.thin}" if sampler.thin > 1 else ""
    facts = {
        "Method": f"NUTS; {sampler.chains} chains of {sampler.draws:,} draws{thinned}, after "
        f"{sampler.tune:,} to tune; target_accept {sampler.target_accept:g}"
    }
    if not sampler.automatic:
        return facts
    earlier = [
        f"a {run['purpose']} run at {run['target_accept']:g} (R-hat {run['r_hat']:.3f}, "
        f"divergences {run['divergences']:,})"
        for run in history.runs[:-1]
    ]
    how = (
        f"after {', then '.join(earlier)}" if earlier else "for a posterior that is close to normal"
    )
    return facts | {"Tuning": f"chosen {how}"}


def modes(history: History) -> str:
    """A sentence on the posterior's modes, if it has several."""
    if not history.mode_shares:
        return ""
    shares = [f"{share:.0%}" if share > 0.01 else "under 1%" for share in history.mode_shares]
    return (
        f"The posterior has {len(shares)} modes, with about {', '.join(shares[:-1])} and "
        f"{shares[-1]} of its probability."
    )


def problems(
    table: pd.DataFrame, divergences: int, sampler: Sampler, history: History
) -> list[str]:
    """What is wrong with a run, each with advice. `table` has R-hat and the sample sizes."""
    cause, found = _cause(divergences, sampler, history), []
    keep_tuning = ", with tune='auto'," if sampler.automatic else ""
    more = cause or f"Take more draws{keep_tuning} or, if that fails, simplify the model."
    r_hat = table["r_hat"].fillna(np.inf)
    if r_hat.max() > MAX_R_HAT:
        part, term = r_hat.index[r_hat.argmax()]
        found.append(
            f"The chains disagree: R-hat is {r_hat.max():.3f} for {term} in the {part}, and should "
            f"be at most {MAX_R_HAT}. {more}"
        )
    ess = table[["ess_bulk", "ess_tail"]].fillna(0).min()
    if ess.min() < LEAST_ESS:
        found.append(
            f"The effective sample size (ESS) is only {ess['ess_bulk']:.0f} in the bulk and "
            f"{ess['ess_tail']:.0f} in the tails, and should be at least {LEAST_ESS}. {more}"
        )
    if divergences:
        smaller = (
            "Smaller steps did not end them. Use tighter priors or fewer terms."
            if sampler.automatic
            else "Pass tune='auto' and no target_accept, to have smaller steps chosen, or use "
            "tighter priors or fewer terms."
        )
        found.append(
            f"There were {divergences:,} divergences, so part of the posterior may have been "
            f"missed. {cause or smaller}"
        )
    return found


def _cause(divergences: int, sampler: Sampler, history: History) -> str:
    """A reason for failure that more draws would not mend, if one was found."""
    if history.at_wall > divergences / 2:
        return (
            "The posterior reaches a limit of the dependence, where the likelihood is unbounded, "
            "and most divergences began beside that wall. A longer run will not help. For HPC, "
            "decomposition=bj.HPC(angle_link='arctan') has no wall. Otherwise lower the "
            "dependence's degree, or tighten its prior."
        )
    if history.mode_shares and sampler.automatic:
        return f"{modes(history)} Tighter priors or fewer terms may leave it with one."
    if history.mode_shares:
        return (
            f"{modes(history)} A chain seldom crosses between them, however long it runs. Pass "
            "tune='auto' and no target_accept, which samples all of them together."
        )
    return ""
