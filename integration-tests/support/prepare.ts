/** Sets a resource up, and closes it if that fails. */
export async function prepare<T extends { close(): Promise<void> }>(
  resource: T,
  setUp: (resource: T) => Promise<void>,
): Promise<T> {
  try {
    await setUp(resource);
    return resource;
  } catch (error) {
    await resource.close();
    throw error;
  }
}
