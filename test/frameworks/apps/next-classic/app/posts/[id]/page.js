import { token } from '../../../token.js';

export const revalidate = 3600;

export const generateStaticParams = () => [];

export default async function Post({ params }) {
  const { id } = await params;
  const response = await fetch(`${process.env.ORIGIN}/${id}`, { next: { tags: ['post'] } });
  return <p>{token(await response.text())}</p>;
}
