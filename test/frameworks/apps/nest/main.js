// Runs an app, and at each request for /again closes it and runs another in the same process.

import 'reflect-metadata';
import { CACHE_MANAGER } from '@nestjs/cache-manager';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AppCache } from './app-cache.js';

class AppModule {}
Module({ imports: [AppCache] })(AppModule);

for (let turn = 1; ; turn++) {
  const app = await NestFactory.create(AppModule, { logger: ['error', 'warn'] });
  const cache = app.get(CACHE_MANAGER);
  const { promise: replaced, resolve: replace } = Promise.withResolvers();
  const route = (path, answer) =>
    app.getHttpAdapter().get(path, async (_, response) => {
      response.set('connection', 'close').send(String(await answer(response)));
    });
  route('/value', () => cache.wrap('value', () => `[nest ${crypto.randomUUID()}]`));
  route('/forget', () => cache.del('value'));
  route('/again', (response) => void response.once('close', replace));
  await app.listen(process.env.PORT, process.env.HOST);
  console.log(`App ${turn} listens`);
  await replaced;
  await app.close();
}
