"""Scripted call flows with a verdict. docs/scenarios.md describes the steps, in Python and in YAML."""

from keypulse.gateway.scenario.lab import Lab
from keypulse.gateway.scenario.steps import ScenarioError, StepError

__all__ = ["Lab", "ScenarioError", "StepError"]
