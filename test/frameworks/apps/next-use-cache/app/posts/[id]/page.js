import { load } from '../../../load.js';

// This runs before the build has written its id.
export async function generateStaticParams() {
  await load('post', '1');
  return [{ id: '1' }];
}

export default async function Post({ params }) {
  return <p>{await load('post', (await params).id)}</p>;
}
