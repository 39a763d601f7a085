from langchain.agents import create_agent


def get_weather(city: str) -> str:
    """Gives the forecast for a city."""
    return f"Snow in {city}"


agent = create_agent("openai:gpt-4o-mini", [get_weather], system_prompt="Advise on clothes.", name="forecaster")
agent.invoke({"messages": [{"role": "user", "content": "Do I need a coat in Oslo?"}]})
