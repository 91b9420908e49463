"""What listeners are asked before they listen."""

from __future__ import annotations

import math

from .definition import Definition, Question
from .roster import Refusal
from .wording import phrases

GROUP = "group"


def questions_of(test: Definition) -> list[Question]:
    words = phrases(test.language, test.words)
    usual = {"expert": words["expert"], "non-expert": words["non_expert"]}
    groups = usual if test.groups is None else test.groups
    first = [Question(name=GROUP, label=words["group"], choices=groups)] if groups else []
    return [*first, *test.questionnaire]


def _fits(question: Question, text: str) -> bool:
    if question.choices:
        return text in question.choices
    if question.type != "number":
        return True
    try:
        number = float(text)
    except ValueError:
        return False
    too_low = question.low is not None and number < question.low
    too_high = question.high is not None and number > question.high
    return math.isfinite(number) and not too_low and not too_high


def checked_answers(questions: list[Question], given: dict[str, str]) -> dict[str, str]:
    answers = {question.name: given.get(question.name, "").strip() for question in questions}
    for question in questions:
        text = answers[question.name]
        if not (_fits(question, text) if text else not question.required):
            raise Refusal("to_answer", label=question.label or question.name)
    return answers
