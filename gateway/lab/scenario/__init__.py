"""Scripted call flows with a verdict. docs/scenarios.md describes the steps, in Python and in YAML."""

from keypulse.gateway.lab.scenario.lab import Lab
from keypulse.gateway.lab.scenario.steps import ScenarioError, StepError

__all__ = ["Lab", "ScenarioError", "StepError"]
