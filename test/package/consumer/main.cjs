const { Cache } = require('aof-cache');
const job = require('./job.cjs');

job(Cache);
