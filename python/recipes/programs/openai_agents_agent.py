from agents import Agent, Runner, function_tool


@function_tool
def get_weather(city: str) -> str:
    """Gives the forecast for a city."""
    return f"Snow in {city}"


agent = Agent(name="forecaster", model="gpt-4o-mini", instructions="Advise on clothes.", tools=[get_weather])
Runner.run_sync(agent, "Do I need a coat in Oslo?")
