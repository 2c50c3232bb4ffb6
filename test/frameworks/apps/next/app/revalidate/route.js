import { revalidatePath, revalidateTag } from 'next/cache';

export async function POST(request) {
  const { tag, path, profile = { expire: 0 } } = await request.json();
  if (tag) revalidateTag(tag, profile);
  if (path) revalidatePath(path);
  return new Response('done');
}
