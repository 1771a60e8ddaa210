"""The page of ``diffrefr feedback``."""

from diffrefr.methods.feedback.loop import Feedback
from diffrefr.report.pages.html import page
from diffrefr.report.pages.stack_page import residual_image, section_image


def render(found: Feedback, title: str) -> bytes:
    stacks = {"Before feedback": found.first, "After feedback": found.stack}
    figures = [section_image(stack, name) for name, stack in stacks.items() if stack is not None]
    return page(
        "table.html",
        title=title,
        kind="reflection feedback",
        warnings=(),
        remark="Round 0 is the plain inversion. report.html shows the last accepted round.",
        frame=found.history,
        sections={"Figures": [*figures, residual_image(found.residuals)]},
    )
