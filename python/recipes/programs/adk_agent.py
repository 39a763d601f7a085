import asyncio

from google.adk.agents import Agent
from google.adk.runners import InMemoryRunner


def get_weather(city: str) -> dict:
    """Gives the forecast for a city."""
    return {"forecast": f"Snow in {city}"}


agent = Agent(name="forecaster", model="gemini-2.5-flash", instruction="Advise on clothes.", tools=[get_weather])
asyncio.run(InMemoryRunner(agent).run_debug("Do I need a coat in Oslo?", quiet=True))
