import { Cache } from 'aof-cache';
import job from './job.cjs';

job(Cache);
