"""Reruns the published results that icaopt implements, through its public interface alone."""
