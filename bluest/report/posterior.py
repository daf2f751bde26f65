"""The report's figures of a calibration, with their captions."""

from ..inputs.random_field import RandomField
from ..plots import posteriors
from ..results.posterior import Posterior
from .figures import Picture, picture_of


def of_inputs(posterior: Posterior) -> list[Picture]:
    """Draw what the data say of the inputs, with the most informed ones first."""
    pictures = []
    if draws := posterior._entries(fields=False):
        caption = "Each input's prior and its posterior, scaled to the same height."
        pictures.append(picture_of(posteriors.marginals(draws), caption))
    for name, content in posterior.random_fields.items():
        field = RandomField._from_json(content)
        figure = posteriors.field_moments(
            name, field, posterior.prior[name], posterior.samples[name]
        )
        caption = f"The posterior mean of {name}. Where the ratio is below 1, the data tell of it."
        pictures.append(picture_of(figure, caption))
    if len(draws := posterior._entries(fields=True)) > 1:
        caption = (
            "Pairs of the inputs that the data inform most. A thin cloud means that the data fix a "
            "combination of the two."
        )
        if posterior.random_fields:
            caption += " A random field's entries are the weights of its leading modes."
        pictures.append(picture_of(posteriors.pairs(draws), caption))
    return pictures


def of_data(posterior: Posterior) -> list[Picture]:
    """Draw the data beside what the posterior predicts."""
    caption = (
        "The data, with bars of twice their noise, beside the model's values under the posterior. "
        "Repeated readings are shown as their mean."
    )
    return [picture_of(posteriors.fits(posterior.bands), caption)]
