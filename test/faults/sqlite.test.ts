import { runCampaign } from './campaign.ts';
import { ON_SQLITE } from './faults.ts';
import { startAlone } from './town.ts';

runCampaign(startAlone, ON_SQLITE);
