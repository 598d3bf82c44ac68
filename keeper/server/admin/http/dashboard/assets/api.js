const TIMEOUT_MS = 5000;

/** Rejects with a sentence for the reader. */
export async function ask(resource) {
  const response = await fetch(`dashboard/api/${resource}`, { signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => {
    throw new Error("The server does not answer.");
  });
  if (!response.ok) throw new Error((await response.text()).trim());
  return response.json();
}
