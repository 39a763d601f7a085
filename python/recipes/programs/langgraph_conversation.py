"""Three turns of one conversation, with a tool that retrieves: the runs that the evaluators score."""

from langchain.agents import create_agent
from langchain_core.documents import Document
from langchain_core.retrievers import BaseRetriever
from langgraph.checkpoint.memory import InMemorySaver


class Forecasts(BaseRetriever):
    def _get_relevant_documents(self, query, *, run_manager):
        return [Document(f"Snow in {query}"), Document(f"Wind in {query}")]


def get_weather(city: str) -> str:
    """Gives the forecast for a city."""
    return Forecasts().invoke(city)[0].page_content


agent = create_agent("openai:gpt-4o-mini", [get_weather], name="forecaster", checkpointer=InMemorySaver())
for question in ["Do I need a coat in Bergen?", "And in Oslo?", "Is Oslo still cold?"]:
    agent.invoke({"messages": [{"role": "user", "content": question}]}, {"configurable": {"thread_id": "trip"}})
