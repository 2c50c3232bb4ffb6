// An Express application that keeps its sessions in a cache, and prints its address.

import { Cache } from 'aof-cache';
import { SessionStore } from 'aof-cache/express-session';
import { openShared } from 'aof-cache/multiprocess';
import express from 'express';
import session from 'express-session';

const [tier, directory] = process.argv.slice(2);
const cache = await (tier === 'shared'
  ? openShared(directory)
  : Cache.open(directory, { flush: 'os' }));

const app = express();
app.use(
  session({
    store: new SessionStore(cache),
    secret: 'test',
    resave: false,
    saveUninitialized: false,
    cookie: { maxAge: 3_600_000 },
  }),
);
app.post('/login/:user', (request, response) => {
  request.session.user = request.params.user;
  response.send('welcome');
});
app.get('/user', (request, response) => response.send(request.session.user ?? 'nobody'));

const server = app.listen(0, '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${server.address().port}`);
});
