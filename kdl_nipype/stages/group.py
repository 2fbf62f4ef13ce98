"""`kdl group`, under its released name."""

from kdl_nipype.study.summary import group_summary

__all__ = ["group_summary"]
