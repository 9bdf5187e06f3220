"""Results for people and for GIS tools: the report, its pictures, and the exports."""
