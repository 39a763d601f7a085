from pydantic_ai import Agent


def get_weather(city: str) -> str:
    """Gives the forecast for a city."""
    return f"Snow in {city}"


agent = Agent("openai:gpt-4o-mini", name="forecaster", instructions="Advise on clothes.", tools=[get_weather])
agent.run_sync("Do I need a coat in Oslo?")
