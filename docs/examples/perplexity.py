"""The perplexity of distilgpt2 in five precisions. It needs transformers, and fetches the model."""

import math

import torch
from transformers import AutoModelForCausalLM, AutoTokenizer
from transformers.pytorch_utils import Conv1D

import mpemu

MODEL = "distilbert/distilgpt2"
TEXT = (
    "The town stands where the river meets the sea. Every morning the fishing boats leave the "
    "harbour before the sun is up, and they come back in the afternoon with whatever they have "
    "caught. Most of the fish is sold at the market, and the rest is sent to the city by train. In "
    "winter the storms keep the boats at home for weeks at a time. The crews spend those days "
    "mending their nets and talking about the weather, while their children walk up the hill to "
    "school. Few of the young people want to stay, but many of them return when they are older."
)

torch.set_num_threads(1)
model = AutoModelForCausalLM.from_pretrained(MODEL, dtype=torch.float32).eval()
tokens = AutoTokenizer.from_pretrained(MODEL)(TEXT, return_tensors="pt").input_ids

bf16 = mpemu.Arithmetic("bf16", accumulate="fp32")
fp8 = mpemu.Arithmetic("e4m3", matrix_unit="h100", saturate=True)
# Conv1D is the class of the four linear layers in each of GPT-2's blocks.
runs = {
    "fp32": mpemu.torch.emulate("fp32"),
    "bf16": mpemu.torch.emulate(bf16),
    "fp8 on h100": mpemu.torch.emulate(bf16, model=model, modules={Conv1D: fp8}),
    "mxfp4": mpemu.torch.emulate(bf16, model=model, weights={Conv1D: "mxfp4"}),
    "NVFP4": mpemu.torch.emulate(bf16, model=model, weights={Conv1D: "nvfp4"}),
}
print(tokens.numel(), "tokens")
for name, block in runs.items():
    with torch.no_grad(), block:
        logits = model(tokens).logits[0]
    # Outside the block, so that the measure itself is not rounded.
    loss = torch.nn.functional.cross_entropy(logits[:-1], tokens[0, 1:])
    print(f"{name:12} {math.exp(loss):.2f}")
