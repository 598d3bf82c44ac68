const TIMEOUT_MS = 5000;

/** Its message is a sentence for the reader. */
export class ApiError extends Error {
  constructor(message, isOutage) {
    super(message);
    /** False if the server has looked, and the answer is no. */
    this.isOutage = isOutage;
  }
}

/** Resolves to the answer or to an ApiError. */
export async function ask(resource, parameters = {}) {
  try {
    const url = `dashboard/api/${resource}?${new URLSearchParams(parameters)}`;
    const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (response.ok) return await response.json();
    // Anything else is the error page of a proxy.
    const isOurs =
      response.headers.get("Content-Type")?.startsWith("text/plain") && ![502, 504].includes(response.status);
    if (isOurs) return new ApiError((await response.text()).trim(), response.status >= 500);
    return new ApiError(`The server does not answer: HTTP ${response.status}.`, true);
  } catch {
    return new ApiError("The server does not answer.", true);
  }
}

/** Calls `refresh` again and again, one call at a time, while somebody can see the page. */
export async function repeat(pauseMs, refresh) {
  try {
    if (document.hidden)
      await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
    await refresh();
  } finally {
    setTimeout(repeat, pauseMs, pauseMs, refresh);
  }
}
