import { token } from '../token.js';

export const getStaticProps = () => ({ props: { text: token() } });

export default function Legacy({ text }) {
  return <p>{text}</p>;
}
