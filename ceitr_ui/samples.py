"""The synthetic samples, and what each needs said so that it opens with no question and reads well."""

from typing import Any

from ceitr_core.columns.roles import ALL_ARMS

PAPER = "The paper's scenario (synthetic)"
REVIEWED = "Drug trial with a review visit (synthetic)"
SAMPLES = {
    "Hypertension trial (synthetic)": "synthetic_hypertension_trial.csv",
    "Prevention trial, benefit by risk (synthetic)": "synthetic_prevention_trial.csv",
    "Small trial with dropout (synthetic)": "synthetic_small_trial.csv",
    "Four-arm trial (synthetic)": "synthetic_four_arm_trial.csv",
    REVIEWED: "synthetic_review_trial.csv",
    PAPER: "synthetic_paper_scenario.csv",
}
ROLES: dict[str, dict[str, Any]] = {title: {"randomised": True} for title in SAMPLES if " trial" in title}
ROLES["Four-arm trial (synthetic)"]["arms"] = (ALL_ARMS,)
ROLES[REVIEWED] |= {"review": 0.5, "review_covariates": ("response",), "continued": "continued"}
COLUMN_LABELS = {
    "age": "Age (years)",
    "sex": "Sex",
    "race": "Race",
    "region": "Region",
    "smoking": "Smoking",
    "severity": "Severity",
    "biomarker": "Biomarker",
    "response": "Response score",
    "frail": "Frailty",
    "utility_0m": "Utility at baseline",
    "systolic_bp": "Systolic pressure (mmHg)",
    "diastolic_bp": "Diastolic pressure (mmHg)",
    "bmi": "Body mass index (kg/m²)",
    "prior_cvd": "Prior cardiovascular disease",
    "egfr": "Kidney function (mL/min)",
    "creatinine": "Creatinine (mg/dL)",
    "cholesterol": "Cholesterol (mg/dL)",
    "hdl": "HDL cholesterol (mg/dL)",
    "triglycerides": "Triglycerides (mg/dL)",
    "glucose": "Glucose (mg/dL)",
    "bp_medicines": "Blood-pressure medicines",
    "crp": "C-reactive protein (mg/L)",
    "diabetes": "Diabetes",
    "smoker": "Smoker",
    "heart_failure": "Heart failure",
    "ldl": "LDL cholesterol (mg/dL)",
    "heart_rate": "Heart rate (beats/min)",
    "statin": "Statin",
    "aspirin": "Aspirin",
}
