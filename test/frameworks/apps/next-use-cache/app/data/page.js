import { connection } from 'next/server';
import { Suspense } from 'react';
import { load } from '../../load.js';

async function Data() {
  await connection();
  return <p>{await load('data')}</p>;
}

export default function Page() {
  return (
    <Suspense>
      <Data />
    </Suspense>
  );
}
