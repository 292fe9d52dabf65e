"""How steps are chosen: by the method's controller, or on an even grid."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

from odectl.integrate.controllers import Controller
from odectl.integrate.outcome import Outcome
from odectl.integrate.state import State
from odectl.kernel import Real, Record, maximum, minimum
from odectl.model.settings import PolicyName, Settings


class Policy(Record):
    """`stride` is a step of the driver in the method's own h."""

    name: ClassVar[PolicyName]
    controls_error: ClassVar[bool]
    follows_paper: ClassVar[bool] = False  # nothing may add to the steps or the evaluations that the paper counts
    advice: ClassVar[str]  # to a user who wants a smaller error

    def __init__(self, state: State, stride: int) -> None:
        self.request, self.position, self.stepping = state.request, state.position, state.stepping
        self.counters, self.stride = state.counters, stride

    @staticmethod
    def tightened(settings: Settings, factor: Real) -> Settings:
        raise NotImplementedError

    def expected(self) -> Real:
        """The step that a method should expect as it starts; 0 if none is known."""
        raise NotImplementedError

    def opening(self, expected: Real, proposed: Real) -> Real:
        """The step to begin with, given the method's own proposal."""
        return expected

    def plan(self) -> tuple[Real, Real, Real]:
        """The next step's size; where it ends; and how far from the target it may end, and still be taken to it."""
        raise NotImplementedError

    def length(self, size: Real, end: Real, is_cut: bool) -> Real:
        """Taking h as the difference of two times keeps t exact."""
        return end - self.position.t

    def accepts(self, error: Real) -> bool:
        raise NotImplementedError

    def after_acceptance(self, controller: Controller, h: Real, error: Real, was_cut: bool) -> Real:
        return self.stepping.h

    def failure(self, obstacle: Outcome) -> Outcome:
        """What ends the run, if anything, where a step cannot be accepted for this reason."""
        raise NotImplementedError

    def shortest(self) -> Real:
        request = self.request
        return maximum(request.resolution(self.position.t) / 2 + request.tiny, request.shortest * self.stride)


class Adaptive(Policy):
    name, controls_error, advice = PolicyName.ADAPTIVE, True, "Tighten --tol"

    @staticmethod
    def tightened(settings: Settings, factor: Real) -> Settings:
        return replace(settings, rtol=settings.rtol / factor, atol=settings.atol / factor)

    def expected(self) -> Real:
        request = self.request
        return request.direction * minimum(abs(self.stepping.h), abs(request.end - request.start))

    def opening(self, expected: Real, proposed: Real) -> Real:
        return proposed if self.counters.ns > 0 or self.request.first_step == 0 else expected

    def plan(self) -> tuple[Real, Real, Real]:
        request, stepping = self.request, self.stepping
        size = minimum(maximum(abs(stepping.h), self.shortest()), request.longest * self.stride)
        slack = request.resolution(stepping.target) * (not stepping.retried)
        return size, self.position.t + request.direction * size, slack

    def accepts(self, error: Real) -> bool:
        return error <= 1

    def after_acceptance(self, controller: Controller, h: Real, error: Real, was_cut: bool) -> Real:
        proposal = h * controller.accepted(h, error)
        return self.stepping.h if was_cut and abs(proposal) < abs(self.stepping.h) else proposal

    def failure(self, obstacle: Outcome) -> Outcome:
        return Outcome.FINE  # a shorter step may do


class Paper(Adaptive):
    """With the controller and the norm exactly as the method's paper gives them."""

    name, follows_paper = PolicyName.PAPER, True


class Fixed(Policy):
    name, controls_error, advice = PolicyName.FIXED, False, "Use a smaller --step"

    @staticmethod
    def tightened(settings: Settings, factor: Real) -> Settings:
        return replace(settings, step=settings.step / 2)

    def expected(self) -> Real:
        return self.request.direction * self.request.step * self.stride

    def plan(self) -> tuple[Real, Real, Real]:
        stepping = self.stepping
        slack = 2 * self.request.resolution(abs(stepping.origin) + abs(stepping.target))
        return abs(stepping.h), stepping.origin + (stepping.taken + 1) * stepping.h, slack

    def length(self, size: Real, end: Real, is_cut: bool) -> Real:
        return end - self.position.t if is_cut else self.request.direction * size

    def accepts(self, error: Real) -> bool:
        return error == error

    def failure(self, obstacle: Outcome) -> Outcome:
        return obstacle


POLICIES: dict[PolicyName, type[Policy]] = {policy.name: policy for policy in (Adaptive, Fixed, Paper)}
