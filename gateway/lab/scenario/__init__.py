"""Scripted call flows with a verdict. docs/scenarios.md has the steps, and docs/python.md `Lab`."""

from keypulse.gateway.lab.scenario.lab import Lab
from keypulse.gateway.lab.scenario.steps import ScenarioError, StepError

__all__ = ["Lab", "ScenarioError", "StepError"]
