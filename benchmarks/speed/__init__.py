"""Speed, beside a yardstick and peers: python -m esfera.benchmarks.speed"""
