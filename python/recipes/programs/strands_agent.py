from strands import Agent, tool
from strands.models.openai import OpenAIModel


@tool
def get_weather(city: str) -> str:
    """Gives the forecast for a city."""
    return f"Snow in {city}"


model = OpenAIModel(model_id="gpt-4o-mini")
agent = Agent(model=model, name="forecaster", system_prompt="Advise on clothes.", tools=[get_weather])
agent("Do I need a coat in Oslo?")
