import * as cache from 'next/cache';

async function update(form) {
  'use server';
  const { updateTag = cache.revalidateTag } = { ...cache }; // Next 15 has only the latter.
  updateTag(form.get('tag'));
}

export default function Form() {
  return <form action={update} />;
}
