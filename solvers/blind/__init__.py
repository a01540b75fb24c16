"""The chance level: a fixed guess that looks at no measurement."""
