"""One module for each format, each giving a Study, over one reading layer (`sources`, `cells`, `table`, `draft`)."""

from gpu_narp.formats.detect import StudyLike, load_study, study_to_assess
from gpu_narp.formats.native.writer import save_study

__all__ = ["StudyLike", "load_study", "save_study", "study_to_assess"]
