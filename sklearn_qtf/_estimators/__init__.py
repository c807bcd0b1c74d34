"""Estimators: scikit-learn, pandas, axes and warnings live here and no deeper."""
